"""A progress bar on standard error; in a log file, a line now and then."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
# Takes the work that is done, and all that is wanted.
Update = Callable[[int, int], None]

_LINE_SECONDS = 15.0
_QUIET_SECONDS = 0.5
_method: ContextVar[str | None] = ContextVar("method", default=None)


@contextmanager
def showing_steps(method: str | None) -> Iterator[None]:
    """Let the `steps` inside be seen under a method's name; with None, hide them."""
    token = _method.set(method)
    try:
        yield
    finally:
        _method.reset(token)


def steps(what: str, items: Sequence[T]) -> Iterator[T]:
    """The items of a long loop in one fit. A study has its own bar, and shows none of these."""
    if (method := _method.get()) is None:
        yield from items
        return
    start, update, title = time.monotonic(), None, f"{method}, {what}"
    with ExitStack() as stack:
        stack.enter_context(showing_steps(None))  # A loop inside this one is part of its step.
        for done, item in enumerate(items):
            if update is not None:
                update(done, len(items))
            elif time.monotonic() - start > _QUIET_SECONDS:
                if not _is_live():
                    print(f"{title}: {done / len(items):.0%}", file=sys.stderr)
                update = stack.enter_context(progress_bar(title, done, len(items), True))
            yield item


def _is_live() -> bool:
    return sys.stderr.isatty() or "ipykernel" in sys.modules


@contextmanager
def progress_bar(title: str, done: int, total: int, shown: bool) -> Iterator[Update]:
    """Show progress while the block runs."""
    if not shown:
        yield lambda done, total: None
        return
    if not _is_live():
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
