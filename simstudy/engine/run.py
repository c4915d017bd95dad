"""Running a study."""

import json
import logging
import os
import time
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simstudy.core.errors import InputError, located
from simstudy.core.parts.options import Bound
from simstudy.engine.execute.progress import progress_bar
from simstudy.engine.execute.schedule import Schedule
from simstudy.engine.execute.shipping import Packer
from simstudy.engine.execute.workers import (
    Workers,
    check_jobs,
    in_process,
    local_pool,
    pool_on_demand,
)
from simstudy.engine.plan.preflight import Preflight
from simstudy.engine.plan.scenario import ScenarioSource, read_scenario
from simstudy.engine.plan.study import Study
from simstudy.engine.score.series import Goal, Series
from simstudy.engine.store import troubles
from simstudy.engine.store.cube_maker import CubeMaker, SeriesByCell
from simstudy.engine.store.fingerprint import Fingerprints, Walk, is_users
from simstudy.engine.store.journal import Journal
from simstudy.io.atomic import check_writable
from simstudy.io.cubes import Contents, save

if TYPE_CHECKING:
    import xarray as xr

log = logging.getLogger("simstudy")


def run(
    scenario: ScenarioSource,
    *,
    jobs: int | None = None,
    out: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    fresh: bool = False,
    scheduler: Any = None,
    progress: bool = False,
) -> "xr.Dataset":
    """Run a study and return its cube.

    Args:
        scenario: the path of a TOML file, or a dict of the same shape.
        jobs: the most worker processes; by default one for each core. A study that would end
            before they have started runs in this process. No result depends on it.
        out: where to write the cube. Progress is then saved beside it, in `<out>.progress`, and
            a later run reuses all that still holds. Without it, nothing is written.
        overrides: values for scenario keys, such as {"populations": 500, "design.n": 30}.
        fresh: drop the saved progress, and reuse nothing.
        scheduler: a Dask scheduler's address, or a `distributed.Client`, to run on.
        progress: show a progress bar on standard error.

    Raises:
        InputError: the scenario, or a file that it names, cannot be used.
    """
    return conduct(scenario, jobs, out, overrides or {}, fresh, scheduler, progress).dataset()


def conduct(
    scenario: ScenarioSource,
    jobs: int | None,
    out: str | os.PathLike[str] | None,
    overrides: Mapping[str, Any],
    fresh: bool,
    scheduler: Any,
    progress: bool,
) -> Contents:
    """`run`, with the cube left as plain arrays."""
    check_jobs(jobs)
    path = None if isinstance(scenario, Mapping) else os.fspath(scenario)
    with located(path) if path else nullcontext():
        work = _Run(Study(read_scenario(scenario, overrides)))
    if out is not None:
        _check_output(Path(out), path, work.study)
        work.resume(Journal(Path(out)), fresh)
    with located(path) if path else nullcontext():
        work.try_estimators()
    work.finish(jobs, scheduler, Path(path).stem if path else "study", progress)
    failures = troubles.failure_groups(work.study, work.series, path, overrides)
    attributes = {
        "source": Path(path or "").name,
        "inputs": json.dumps(work.inputs()),
        "failure_messages": json.dumps(failures),
    }
    cube = work.maker.make(work.table, attributes)
    if out is not None:
        save(cube, Path(out))
    troubles.report(work.series, failures)
    return cube


def _check_output(out: Path, scenario: str | None, study: Study) -> None:
    if out.resolve() in {Path(each).resolve() for each in [*study.inputs(), scenario] if each}:
        raise InputError(f"{out} is one of the study's own inputs. Choose another output path.")
    check_writable(out)


class _Run:
    """The series of one study, from their trials to their targets."""

    def __init__(self, study: Study) -> None:
        self.study, self.preflight = study, Preflight(study)
        self.parts = list(dict.fromkeys(bound.part for bound in study.bound()))
        self.walks = {part: Walk(part) for part in self.parts if not part.built_in}
        with self.preflight.running():
            self.preflight.try_sources()
        self.maker = CubeMaker(study, self.preflight.outlines)
        self.goal = Goal(study.scoring, study.stops, study.scenario.precision)
        # Cells that differ only in other estimators' options share a series.
        by_source: dict[tuple[Any, ...], dict[Bound, Series]] = {}
        self.table: SeriesByCell = []
        for cell in study.cells:
            cuts = self.preflight.outlines[cell.source].cuts
            key = cell.reference, cell.source
            shared = by_source.setdefault(key, {})
            for estimator in cell.estimators:
                if estimator not in shared:
                    shared[estimator] = Series(estimator, *key, cuts, self.goal, cell.index)
            self.table.append([shared[estimator] for estimator in cell.estimators])
        self.series = list(dict.fromkeys(series for row in self.table for series in row))
        self.journal: Journal | None = None
        self.keys: dict[Series, bytes] = {}

    def resume(self, journal: Journal, fresh: bool) -> None:
        """Take from the journal all that still holds, and save to it from now on."""
        self.journal, self.fresh = journal, fresh
        fingerprints = Fingerprints(self.walks)
        self.keys = {series: fingerprints.key(series) for series in self.series}
        if fresh:
            return
        owners: dict[bytes, list[Series]] = {}
        for series, key in self.keys.items():
            owners.setdefault(key, []).append(series)
        saved = False
        for key, start, stop, outcome in journal.read():
            saved = True
            for series in owners.get(key, ()):
                series.add(start, stop, outcome)
        if held := sum(series.held for series in self.series):
            whole = sum(series.done == series.target for series in self.series)
            log.info(
                f"Reusing {held:,} of {self._total():,} estimator replicates from "
                f"{journal.folder}; {whole:,} of {len(self.series):,} pairs of cell and "
                "estimator are complete."
            )
        elif saved:
            log.info(f"Reusing nothing: the work in {journal.folder} is for other inputs or code.")

    def inputs(self) -> list[str]:
        """The user's files that the results depend on: plugins, their modules, and data."""
        modules = [module for walk in self.walks.values() for module in walk.modules.values()]
        files = {getattr(module, "__file__", None) for module in modules if is_users(module)}
        return sorted({str(file) for file in (*self.study.inputs(), *files) if file})

    def _total(self) -> int:
        return sum(series.target for series in self.series)

    def try_estimators(self) -> None:
        """Try those estimators that have work to do."""
        with self.preflight.running():
            self.preflight.try_estimators([each for each in self.series if not each.held])

    def finish(self, jobs: int | None, scheduler: Any, title: str, shown: bool) -> None:
        """Run all that is lacking."""
        schedule, journal = Schedule(self.series, self.goal), self.journal
        if schedule.finished:
            return
        start, reused = time.perf_counter(), sum(series.held for series in self.series)
        done, total = reused, self._total()
        with (
            self._workers(schedule, jobs, scheduler) as workers,
            progress_bar(title, done, total, shown) as update,
            journal.writing(self.fresh) if journal else nullcontext(),
        ):
            while not schedule.finished:
                for number, results in workers(schedule.tasks()):
                    outcomes = schedule.received(number, results)
                    if journal:
                        journal.write((self.keys[s], r.start, r.stop, o) for s, r, o in outcomes)
                    for series, span, outcome in outcomes:
                        total -= series.target
                        series.add(span.start, span.stop, outcome)
                        done, total = done + len(span), total + series.target
                    update(done, total)
        log.info(
            f"Ran {done - reused:,} estimator replicates in {time.perf_counter() - start:.1f} s."
        )

    def _workers(
        self, schedule: Schedule, jobs: int | None, scheduler: Any
    ) -> AbstractContextManager[Workers]:
        if jobs == 1 and scheduler is None:
            return in_process()
        packer = Packer(schedule.run, self.parts, self.walks, remote=scheduler is not None)
        if scheduler is not None:
            from simstudy.engine.execute.cluster import cluster

            files = {file for bound in self.study.bound() for file in bound.files}
            return cluster(scheduler, packer, files)
        if self.walks and jobs is not None:  # Whoever asks for workers may want their parts apart.
            return local_pool(jobs, packer)
        return pool_on_demand(jobs or -1, packer, schedule.seconds_left)
