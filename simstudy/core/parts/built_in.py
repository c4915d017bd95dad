"""Finding the built-in parts without importing them, since most runs need few.

A part is a function at the top of a module, under its kind's folder, with its kind's decorator.
"""

import ast
import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).parents[2]
FOLDERS = {
    "superpopulation": "superpopulations",
    "design": "designs",
    "target": "targets",
    "model": "methods",
    "estimator": "methods",
    "measure": "measures",
}
# The parts of version 0.1.0, by folder. Users' parts may already have the name of any later one.
_FIRST = {
    "superpopulations": "beta boats correlated_categories file labour_force logit_normal "
    "nested_error normal old_census register student_t symptoms "
    "truncated_normal",
    "designs": "area_fractions binomial municipalities normal register_survey some_areas srs",
    "methods": "adjusted_register beta_binomial ceb composite constrained_bayes direct "
    "dispree_area dispree_components dispree_finite dispree_synthetic eb "
    "fay_herriot glmm hierarchical_bayes linare logit_normal "
    "multivariate_shrinkage nested_error ratio shrinkage simultaneous spree st "
    "survey_regression symptomatic synthetic triple_goal",
    "measures": "asde bias boundary_rate coverage degenerate_share dispersion_bias "
    "interval_length interval_score lower_error mse_bias quantile_coverage "
    "quantiles range_bias range_rmse rank_rmse relative_error rmse root_asde "
    "true_beta_quantiles true_quantiles upper_error",
}


def is_reserved(kind: str, name: str) -> bool:
    """Whether a user's part cannot have this name. With another, it stands in for a built-in."""
    return name in _FIRST.get(FOLDERS[kind], "").split()


@dataclass(frozen=True)
class Definition:
    """Where a part is defined, and those of its decorator's settings that are constants."""

    module: str
    name: str
    settings: dict[str, Any]


def definitions(kind: str, name: str | None = None) -> Iterator[Definition]:
    """The parts in a kind's folder: all, or the one with this name."""
    for path, text in _sources(FOLDERS[kind]).items():
        # Parsing is slow, and a file that never mentions a name cannot define it.
        if name is None or re.search(rf"{re.escape(name)}\b", text):
            yield from (each for each in _parsed(path, text) if name in (None, each.name))


@functools.cache
def _sources(folder: str) -> dict[Path, str]:
    return {path: path.read_text("utf-8") for path in sorted((PACKAGE / folder).rglob("*.py"))}


@functools.cache
def _parsed(path: Path, text: str) -> list[Definition]:
    module = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
    found = []
    for node in ast.parse(text).body:
        for decorator in getattr(node, "decorator_list", ()):
            if ast.unparse(getattr(decorator, "func", decorator)).split(".")[-1] in FOLDERS:
                given = {k.arg: k.value for k in getattr(decorator, "keywords", ())}
                settings = {k: v.value for k, v in given.items() if isinstance(v, ast.Constant)}
                name = str(settings.get("name", getattr(node, "name", "")))
                found.append(Definition(module.removesuffix(".__init__"), name, settings))
    return found
