"""Running tasks on a Dask cluster, through joblib. Its workers need share no folder with us."""

import contextlib
import logging
import tempfile
import threading
from collections.abc import Collection, Iterator
from concurrent.futures import CancelledError, Future
from pathlib import Path
from typing import Any

import joblib
from threadpoolctl import threadpool_limits

from simstudy.core.errors import InputError, PartError
from simstudy.core.parts.options import DataFile
from simstudy.engine.execute.shipping import Kit, Packer, perform_packed
from simstudy.engine.execute.tasks import Done
from simstudy.engine.execute.workers import Results, Tasks, Workers, unordered
from simstudy.engine.store.fingerprint import own_source, versions

try:
    import distributed
except ImportError:
    raise InputError(
        'A scheduler needs Dask. Install it with: pip install "simstudy[dask]"'
    ) from None

log = logging.getLogger("simstudy")

CONNECT_SECONDS, SILENT_SECONDS = 10, 30
_CARRY_ON = "A run with an output path carries on from its saved progress."


def _build() -> dict[str, str]:
    """What must be the same on every worker, for results to be."""
    libraries = {name: versions()[name] for name in ("simstudy", "numpy", "scipy", "numba")}
    return libraries | {"simstudy's source": own_source()[:12]}


class _Supplies(distributed.WorkerPlugin):
    """A run's parts and data files. The scheduler gives them to each worker, late ones too."""

    def __init__(self, kit: Kit, files: Collection[DataFile]) -> None:
        self.name, self.kit, self.build = f"simstudy-{kit.run}", kit, _build()
        self.files = {file.digest: (file.path.name, file.path.read_bytes()) for file in files}

    def setup(self, worker: Any) -> None:
        """Write the data files into the worker's folder. One thread rounds as a local run does."""
        for digest, (name, content) in self.files.items():
            if not (digest in DataFile.copies and DataFile.copies[digest].exists()):
                copy = Path(tempfile.mkdtemp(dir=worker.local_directory), name)
                copy.write_bytes(content)
                DataFile.copies[digest] = copy
        self.files, self.limits = {}, threadpool_limits(1)

    def teardown(self, worker: Any) -> None:
        """Give the libraries their threads back."""
        self.limits.restore_original_limits()


def _perform(name: str, number: int, task: bytes) -> tuple[int, Done]:
    worker = distributed.get_worker()
    supplies: Any = worker.plugins[name]
    for what, theirs in _build().items():
        if theirs != supplies.build[what]:
            raise InputError(
                f"The worker {worker.address} has {what} {theirs}, but this machine has "
                f"{supplies.build[what]}. Install the same on both."
            )
    return perform_packed(supplies.kit, number, task)


def _connect(address: Any) -> Future[distributed.Client]:
    """Connect in a thread that can be left behind: Dask waits for ever on a frozen scheduler."""
    client: Future[distributed.Client] = Future()

    def connect() -> None:
        try:
            options = {"timeout": CONNECT_SECONDS, "set_as_default": False}
            client.set_result(distributed.Client(address, **options))
        except Exception as error:
            client.set_exception(error)

    threading.Thread(target=connect, daemon=True).start()
    return client


@contextlib.contextmanager
def _connected(scheduler: Any) -> Iterator[distributed.Client]:
    if isinstance(scheduler, distributed.Client):
        if scheduler.status != "running":
            raise InputError("The Dask client is closed. Make a new one.")
        yield scheduler
        return
    try:
        client = _connect(scheduler).result(CONNECT_SECONDS)
    except (OSError, TimeoutError):
        raise InputError(
            f"No Dask scheduler answered at {scheduler} within {CONNECT_SECONDS} seconds. "
            "Check the address, and that the scheduler is running."
        ) from None
    except (ValueError, TypeError) as error:
        raise InputError(
            f"{scheduler!r} is no scheduler's address ({error}). Write tcp://HOST:PORT."
        ) from None
    try:
        yield client
    finally:
        with contextlib.suppress(Exception):
            client.close(timeout=2)


class _Backend(joblib.ParallelBackendBase):
    """joblib on a Dask client.

    joblib's own Dask backend runs the tasks in this process if the cluster has just one thread,
    and waits for ever on a lost scheduler or on a task that kills its workers.
    """

    supports_retrieve_callback = True

    def __init__(self, client: distributed.Client) -> None:
        super().__init__(nesting_level=0)
        self.client, self.executor = client, client.get_executor(pure=False)
        self.pending: set[Future[Any]] = set()
        self.lost = False

    def effective_n_jobs(self, n_jobs: int) -> int:
        """joblib keeps twice this many tasks out, which also feeds workers that join later."""
        return max(16, sum(self.client.nthreads().values()))

    def submit(self, func: Any, callback: Any = None) -> Future[Any]:
        """Send a task. If the scheduler is gone, it counts as cancelled."""
        future: Future[Any] = Future()
        try:
            future = self.executor.submit(func)
        except Exception:
            self.lost = True
        self.pending.add(future)
        future.add_done_callback(self.pending.discard)
        future.add_done_callback(callback)
        return future

    def retrieve_result_callback(self, out: Future[Any]) -> Any:
        """A task's result."""
        return out.result()

    def abort_everything(self, ensure_ready: bool = True) -> None:
        """Cancel the tasks that are out."""
        for future in list(self.pending):
            future.cancel()

    def watch(self, ended: threading.Event) -> None:
        """Cancel everything once the scheduler does not answer."""
        while not ended.wait(1):
            try:
                ask = self.client.scheduler.ncores_running
                self.client.sync(ask, callback_timeout=SILENT_SECONDS)
            except Exception:
                self.lost = True
            while self.lost and not ended.wait(0.1):
                self.abort_everything()


@contextlib.contextmanager
def cluster(scheduler: Any, packer: Packer, files: Collection[DataFile]) -> Iterator[Workers]:
    """The workers of a scheduler, given as its address or as a client."""
    with _connected(scheduler) as client:
        supplies, backend, ended = _Supplies(packer.kit, files), _Backend(client), threading.Event()

        def results(tasks: Tasks) -> Results:
            calls = (joblib.delayed(_perform)(supplies.name, k, packer.pack(t)) for k, t in tasks)
            try:
                with joblib.parallel_config(backend):
                    yield from unordered(calls, -1)
            except distributed.KilledWorker as error:
                raise PartError(
                    "One task has killed several workers, perhaps for lack of memory or in "
                    f"compiled code. Give the workers more memory. {_CARRY_ON}"
                ) from error
            except (CancelledError, OSError):
                backend.lost = True
                raise InputError(
                    "The Dask scheduler has stopped, or has not answered for "
                    f"{SILENT_SECONDS} seconds. Start it again. {_CARRY_ON}"
                ) from None

        client.register_plugin(supplies)
        if not client.nthreads():
            log.info("Waiting for the cluster's first worker.")
        threading.Thread(target=backend.watch, args=(ended,), daemon=True).start()
        try:
            yield results
        finally:
            ended.set()
            if not backend.lost:
                with contextlib.suppress(OSError, ValueError):
                    client.unregister_worker_plugin(supplies.name)
