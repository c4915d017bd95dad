"""What a user should hear when a run ends: failures, gaps and precisions not reached."""

import logging
import shlex
from collections.abc import Mapping
from typing import Any

from simstudy.core.errors import name_some
from simstudy.engine.plan.study import Study
from simstudy.engine.score.scoring import Mark
from simstudy.engine.score.series import Series
from simstudy.io.notes import sentences

log = logging.getLogger("simstudy")

_MOST_SHOWN = 10


def failure_groups(
    study: Study, series: list[Series], path: str | None, overrides: Mapping[str, Any]
) -> list[dict[str, Any]]:
    """Failures by estimator and message, each with the command that replays its first."""
    groups: dict[tuple[str, str], dict[str, Any]] = {}
    for each in series:
        for kind, (count, replicate, message) in each.failures.items():
            name = each.estimator.name
            if (name, kind) not in groups:
                replay = _replay(study, each, replicate, path, overrides)
                groups[name, kind] = {"estimator": name, "message": message, "count": 0}
                groups[name, kind]["replay"] = replay
            groups[name, kind]["count"] += count
    return sorted(groups.values(), key=lambda group: -group["count"])


def _replay(
    study: Study, series: Series, replicate: int, path: str | None, overrides: Mapping[str, Any]
) -> str:
    from simstudy.io.toml_text import inline

    samples, name = series.source.samples, series.estimator.name
    population, sample = divmod(replicate, samples) if samples else (0, replicate)
    cell = study.grid.coordinates(series.cell)
    if path is None:
        where = f"cell={cell!r}, population={population}, sample={sample}"
        return f"simstudy.replay(cube, {where}, estimators=[{name!r}])"
    words = ["simstudy", "replay", f"./{path}" if path.startswith("-") else path]
    for flag, settings in ("--set", overrides), ("--cell", cell):
        for key, value in settings.items():
            words += [flag, f"{key}={inline(value)}"]
    words += ["--population", str(population), "--sample", str(sample), "--estimator", name]
    return shlex.join(words)


def report(
    series: list[Series], failures: list[dict[str, Any]], notes: list[dict[str, Any]]
) -> None:
    """Log all that makes the cube less than it seems."""
    for group in failures[:_MOST_SHOWN]:
        text = "'{estimator}' failed on {count:,} replicates, first with {message}\n  {replay}"
        log.warning(text.format(**group))
    if len(failures) > _MOST_SHOWN:
        log.warning(f"`simstudy report` lists {len(failures) - _MOST_SHOWN} more kinds of failure.")

    def names(chosen: list[Series]) -> str:
        return name_some(dict.fromkeys(each.estimator.name for each in chosen))

    gaps = [each for each in series if each.marks & Mark.GAPS]
    if gaps and not any(group.name == "sampled" for group in gaps[0].goal.scoring.groups):
        log.warning(
            f"Unsampled areas get no estimate from {names(gaps)}, so measures over them are NaN. "
            'Add groups = ["all", "sampled", "unsampled"] to compare on the same areas.'
        )
    if crossed := [each for each in series if each.marks & Mark.CROSSED]:
        log.warning(
            f"Some intervals of {names(crossed)} are crossed: the lower end is above the upper, as "
            "from a negative standard error. They count as misses, and in `undefined_intervals`."
        )
    missing = [each for each in series if each.counts[3] and not each.marks & Mark.CROSSED]
    if missing := [each for each in missing if each.estimator.is_own]:
        log.warning(
            f"Some intervals of {names(missing)} are NaN. They are left out of the measures of "
            "intervals, and counted in `undefined_intervals`."
        )
    for sentence in sentences(notes):
        log.warning(sentence)
    if short := [each for each in series if not each.precise]:
        log.warning(
            f"The precision was not reached by {names(short)} in "
            f"{len({each.cell for each in short}):,} cells. Raise max_populations to go on."
        )
    if stuck := [each for each in series if each.counts[2]]:
        total = sum(each.counts[2] for each in stuck)
        log.info(f"{total:,} fits of {names(stuck)} did not converge; see `not_converged`.")
    if negative := [each for each in series if each.counts[5]]:
        total = sum(each.counts[5] for each in negative)
        log.info(f"{total:,} fits of {names(negative)} had a negative MSE; see `negative_mse`.")
