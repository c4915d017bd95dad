"""A progress bar on standard error; in a log file, a line now and then."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Takes the replicates done and wanted, each counted once for each estimator.
Update = Callable[[int, int], None]

_LINE_SECONDS = 15.0


@contextmanager
def progress_bar(title: str, done: int, total: int, shown: bool) -> Iterator[Update]:
    """Show progress while the block runs."""
    if not shown:
        yield lambda done, total: None
        return
    if not (sys.stderr.isatty() or "ipykernel" in sys.modules):
        yield _lines(title, done)
        return
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
    )
    with progress.Progress(*columns, console=console, transient=True, refresh_per_second=4) as bar:
        task = bar.add_task(title, total=total, completed=done)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _lines(title: str, reused: int) -> Update:
    start = last = time.monotonic()

    def update(done: int, total: int) -> None:
        nonlocal last
        now = time.monotonic()
        if now - last > max(_LINE_SECONDS, (now - start) / 20) and done > reused:
            minutes, seconds = divmod(round((now - start) * (total - done) / (done - reused)), 60)
            print(f"{title}: {done / total:.0%}, {minutes}:{seconds:02} left", file=sys.stderr)
            last = now

    return update
