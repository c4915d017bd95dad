"""A scenario's measures and groups, and the names that they take in the cube."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from simstudy.core.errors import InputError, located, refuse_unknown, suggest
from simstudy.core.parts.measure_traits import ParameterName
from simstudy.core.parts.options import as_table, bind
from simstudy.core.parts.registry import Registry
from simstudy.engine.plan.grid import Grid
from simstudy.engine.plan.groups import Group, parse_group
from simstudy.engine.plan.scenario import Scenario
from simstudy.engine.score.over_areas import SUMMARIES, has_noise
from simstudy.engine.score.scoring import Measure, Scoring

COUNTS = ("replicates", "failures", "not_converged", "undefined_intervals")
# A measure or an axis may have one of these names, and the cube then lacks that count.
FURTHER_COUNTS = ("boundary_fits", "negative_mse")
_DIMENSIONS = ("estimator", "group", "category", "area", "population", "sample")
_SUFFIXES = ("", "_mcse", "_diff", "_diff_mcse", "_draws")


def scoring_of(
    scenario: Scenario, estimators: Sequence[str], registry: Registry, folder: Path
) -> Scoring:
    """What a scenario measures."""
    with located("measures"):
        tables = [as_table("measure", entry) for entry in scenario.measures]
        measures = [_measure(dict(table), registry, folder) for table in tables]
        unnamed = [m for m, table in zip(measures, tables, strict=True) if "name" not in table]
        measures = [_told_apart(each, unnamed) for each in measures]
        refuse_repeats(measure.name for measure in measures)
    with located("groups"):
        groups = [parse_group(entry) for entry in scenario.groups or []] or [Group("all")]
        refuse_repeats(group.name for group in groups)
    if scenario.reference not in (None, *estimators):
        raise InputError(
            f"reference = '{scenario.reference}' is none of the estimators. "
            + suggest(scenario.reference, estimators)
        )
    return Scoring(tuple(measures), tuple(groups), scenario.level, scenario.keep is not None)


def _measure(table: dict[str, Any], registry: Registry, folder: Path) -> Measure:
    part = registry.find("measure", table["use"])
    per_area, level = table.pop("per_area", False), table.pop("level", None)
    over_areas = None if "over_areas" in part.options else table.pop("over_areas", None)
    with located(str(part)):
        known = [*part.options, "name", "per_area", "over_areas", "level"]
        refuse_unknown(table.keys() - {"use"}, known, "It has no option '{}'.")
        if not isinstance(per_area, bool):
            raise InputError(f"per_area = {per_area!r} is not allowed. Give true or false.")
        if over_areas is not None:
            refuse_unknown([str(over_areas)], SUMMARIES, "over_areas = '{}' is no summary.")
        if over_areas and per_area:
            raise InputError(
                "per_area keeps the areas apart, and over_areas summarises them. For both, write "
                'two entries, each with its own name = "...".'
            )
        if level is not None and "level" not in part.inputs:
            raise InputError("It does not use a level. Drop level, or choose another measure.")
        if level is not None and not (isinstance(level, float) and 0 < level < 1):
            raise InputError(f"level = {level!r} is not allowed. Give a share, such as 0.9.")
    bound = bind("measure", table, registry, folder)
    named = [v for k, v in bound.options.items() if part.annotation(k) == ParameterName]
    return Measure(bound, per_area, over_areas, level, tuple(named))


def _told_apart(measure: Measure, unnamed: list[Measure]) -> Measure:
    """Where entries without a name share a measure, each takes on what it sets differently."""

    def settings(each: Measure) -> list[str | None]:
        level = f"{100 * each.level:g}".replace(".", "_") if each.level else None
        parameters = "_".join(each.parameters).replace("/", "_")
        return [parameters, level, "per_area" if each.per_area else each.over_areas]

    if measure not in unnamed:
        return measure
    rivals = [settings(each) for each in unnamed if each.name == measure.name]
    words = [w for k, w in enumerate(settings(measure)) if w and any(r[k] != w for r in rivals)]
    return replace(measure, bound=replace(measure.bound, name="_".join([measure.name, *words])))


def check_cube_names(scoring: Scoring, grid: Grid) -> None:
    """Refuse names that would meet in the cube."""
    own = {measure.bound.part.along for measure in scoring.measures} - {None}
    variables = [measure.name + suffix for measure in scoring.measures for suffix in _SUFFIXES]
    variables += [f"{measure.name}_noise" for measure in scoring.measures if has_noise(measure)]
    names = [*{*grid.axes, *grid.dimensions}, *variables, *COUNTS, *_DIMENSIONS, *own]
    for name, count in Counter(map(str, names)).items():
        if count > 1 or "/" in name:
            raise InputError(
                f"The cube cannot use the name '{name}' here: it is taken, or has a slash. "
                f'Give the measure another name, or qualify the axis, as in "design.{name}".'
            )


def refuse_repeats(names: Iterable[str]) -> None:
    """Refuse two estimators, measures or groups of one name."""
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"'{name}' comes twice. Drop one, or give it another name = \"...\".")
