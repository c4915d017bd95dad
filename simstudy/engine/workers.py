"""Running tasks in this process, or in worker processes on this machine."""

import gc
import os
import signal
import threading
import time
import warnings
from collections.abc import Iterable, Iterator
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any, Protocol

import joblib
from threadpoolctl import threadpool_limits

from simstudy.core.errors import PartError
from simstudy.engine.shipping import Packer, perform_packed
from simstudy.engine.tasks import Done, Task, forget_chunk, perform

Tasks = Iterable[tuple[int, Task]]
Results = Iterator[tuple[int, Done]]


class Workers(Protocol):
    """Something that performs numbered tasks, and returns their results in any order."""

    def __call__(self, tasks: Tasks) -> Results: ...


@contextmanager
def in_process() -> Iterator[Workers]:
    """This process alone. Like a worker it uses one thread, so that it rounds the same."""
    with threadpool_limits(1):
        try:
            yield lambda tasks: ((number, perform(task)) for number, task in tasks)
        finally:
            forget_chunk()


@contextmanager
def local_pool(jobs: int, packer: Packer) -> Iterator[Workers]:
    """joblib's worker processes. They stay for the next run, and die with this process."""

    def results(tasks: Tasks) -> Results:
        calls = (
            joblib.delayed(perform_packed)(packer.kit, number, packer.pack(task))
            for number, task in tasks
        )
        try:
            yield from unordered(calls, jobs)
        except BrokenProcessPool as error:
            raise PartError(
                "A worker process died, perhaps for lack of memory or in compiled code. Run again, "
                "with fewer jobs if it recurs; a run with an output path carries on."
            ) from error

    settings = {"initializer": _serve, "initargs": (os.getpid(),), "inner_max_num_threads": 1}
    with joblib.parallel_config("loky", max_nbytes=None, **settings), warnings.catch_warnings():
        # loky replaces a worker whose memory has grown by 300 MB. No work is lost by it.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs")
        yield results


def unordered(calls: Iterable[Any], jobs: int) -> Results:
    """The results of joblib's calls as they come. Leaving early cancels the rest, quietly."""
    results = joblib.Parallel(jobs, return_as="generator_unordered", batch_size=1)(calls)
    try:
        for result in results:  # noqa: UP028 (`yield from` would close it before the filter is set)
            yield result
    finally:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            results.close()


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and exit as soon as it is gone, however it went."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.freeze()  # loky may collect garbage every second, and would scan all the libraries for it.

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
