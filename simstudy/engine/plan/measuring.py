"""A scenario's measures and groups, and the names that they take in the cube."""

from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from simstudy.core.errors import InputError, located, suggest
from simstudy.core.parts.options import as_table, bind
from simstudy.core.parts.registry import Registry
from simstudy.engine.plan.grid import Grid
from simstudy.engine.plan.groups import Group, parse_group
from simstudy.engine.plan.scenario import Scenario
from simstudy.engine.score.scoring import Measure, Scoring

COUNTS = ("replicates", "failures", "not_converged", "undefined_intervals")
_DIMENSIONS = ("estimator", "group", "category", "area", "population", "sample")
_SUFFIXES = ("", "_mcse", "_diff", "_diff_mcse", "_draws")


def scoring_of(
    scenario: Scenario, estimators: Sequence[str], registry: Registry, folder: Path
) -> Scoring:
    """What a scenario measures."""
    measures = []
    with located("measures"):
        for entry in scenario.measures:
            table = as_table("measure", entry)
            per_area = table.pop("per_area", False)
            if not isinstance(per_area, bool):
                raise InputError(f"per_area = {per_area!r} is not allowed. Give true or false.")
            measures.append(Measure(bind("measure", table, registry, folder), per_area))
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


def check_cube_names(scoring: Scoring, grid: Grid) -> None:
    """Refuse names that would meet in the cube."""
    own = {measure.bound.part.along for measure in scoring.measures} - {None}
    variables = [measure.name + suffix for measure in scoring.measures for suffix in _SUFFIXES]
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
