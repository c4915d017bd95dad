"""Reproducing papers by name."""

from collections.abc import Iterator, Sequence
from importlib import import_module
from pathlib import Path

from simstudy.core.errors import InputError, suggest
from simstudy.io.atomic import check_writable
from simstudy.papers import EXTRAS, PAPERS, fidelity
from simstudy.papers.output import Output


def reproduce(
    names: Sequence[str], folder: Path, jobs: int | None
) -> Iterator[tuple[str, list[fidelity.Row]]]:
    """Write each paper's results and figures under `folder`, and yield its fidelity rows."""
    for name in names:
        if name not in PAPERS + EXTRAS:
            raise InputError(f"There is no paper '{name}'. {suggest(name, PAPERS + EXTRAS)}")
    table = folder / "results" / "fidelity.csv"
    check_writable(table)
    check_writable(folder / "figures" / f"{names[0]}.png")
    for name in dict.fromkeys(names):
        rows = import_module(f"simstudy.papers.{name}").reproduce(
            Output(folder, jobs, progress=True)
        )
        if rows:
            fidelity.update(table, name, rows)
        yield name, rows
