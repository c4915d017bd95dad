"""Reproducing papers by name, side by side."""

import logging
from collections.abc import Iterator, Sequence
from importlib import import_module
from pathlib import Path

from joblib import delayed

from simstudy.core.errors import refuse_unknown
from simstudy.engine.execute.workers import check_jobs, count, processes, unordered
from simstudy.io.atomic import check_writable
from simstudy.papers import EXTRAS, PAPERS, fidelity

log = logging.getLogger("simstudy")

# A paper, and a function of its module that writes results and returns fidelity rows.
Step = tuple[str, str]

# Compiling and drawing figures use one core each, so whole steps run side by side. Long ones come
# first, so that the processes end together. The first two compile most kernels, and share few.
STEPS = (
    ("findings", "write_ensemble"),
    ("zhang_smarest", "reproduce"),
    ("zhang_simultaneous", "reproduce"),
    ("findings", "write_others"),
    ("longford", "reproduce"),
    ("judkins_liu", "reproduce"),
    ("zhang_dispree", "reproduce"),
)


def reproduce(
    names: Sequence[str], folder: Path, jobs: int | None
) -> Iterator[tuple[str, list[fidelity.Row]]]:
    """Write each paper's results and figures under `folder`. Yield its fidelity rows once done."""
    refuse_unknown(names, PAPERS + EXTRAS, "There is no paper '{}'.")
    check_jobs(jobs)
    table = folder / "results" / "fidelity.csv"
    check_writable(table)
    check_writable(folder / "figures" / f"{names[0]}.png")
    left = [step for step in STEPS if step[0] in names]
    found: dict[str, list[fidelity.Row]] = {name: [] for name in names}
    for step, rows in _results(list(left), folder.absolute(), count(jobs or -1)):
        left.remove(step)
        found[name := step[0]] += rows
        if all(other != name for other, _ in left):
            if found[name]:
                fidelity.update(table, name, found[name])
            yield name, found[name]


def _results(
    steps: list[Step], folder: Path, jobs: int
) -> Iterator[tuple[Step, list[fidelity.Row]]]:
    abreast = min(jobs, len(steps))
    if abreast == 1:
        yield from (_perform(step, folder, jobs, progress=True) for step in steps)
        return
    log.info(f"Reproducing on {abreast} processes. With no kernel compiled, it takes minutes.")
    calls = (delayed(_perform)(step, folder, jobs // abreast, progress=False) for step in steps)
    with processes():
        yield from unordered(calls, abreast)


def _perform(
    step: Step, folder: Path, jobs: int, progress: bool
) -> tuple[Step, list[fidelity.Row]]:
    from simstudy.papers.output import Output

    write = getattr(import_module(f"simstudy.papers.{step[0]}"), step[1])
    return step, write(Output(folder, jobs, progress))
