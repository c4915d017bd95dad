"""What all benchmarks share: time, memory, a row of results, and a way to call R."""

import multiprocessing
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

# It prints the processor seconds a fit, after one to warm up, and then the fitted values.
_R_FITS = """
table <- read.table(commandArgs(TRUE)[1], header = TRUE)
samples <- table[startsWith(names(table), "y")]
invisible(list2env(table, environment()))
area <- factor(seq_len(nrow(table)))
fit <- function(y) {{ {call} }}
invisible(fit(samples[[1]]))
start <- proc.time()
values <- sapply(samples, fit)
cat(sum((proc.time() - start)[1:2]) / length(values), sprintf("%.10f", values))
"""


@dataclass(frozen=True)
class Row:
    """Two measurements of equal work from one run. The ratio is `peer / ours`.

    `peer` is None where the peer is not installed. `at_least` and `at_most` bound the ratio.
    """

    what: str
    ours: float
    against: str = ""
    peer: float | None = None
    at_least: float | None = None
    at_most: float | None = None
    unit: str = "s"


def best_time(work: Callable[[], object], repeats: int = 3, warm_up: bool = True) -> float:
    """The shortest of several timings, in seconds, after a call that compiles and warms up."""
    if warm_up:
        work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def in_turns(*works: Callable[[], object], rounds: int = 5) -> list[float]:
    """Each work's median seconds, after a warm-up. In turns, all meet the same load."""
    times = [[best_time(work, 1, False) for work in works] for _ in range(rounds + 1)]
    return [statistics.median(column) for column in zip(*times[1:], strict=True)]


def peak_megabytes() -> float:
    """The most memory that this process has had."""
    usage = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return usage / (1e6 if sys.platform == "darwin" else 1e3)


def in_new_process(work: Callable[..., Any], *arguments: object) -> Any:
    """A process never forgets its peak memory, and a plain child would start with ours."""
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        return pool.apply(work, arguments)


def run_r(package: str, script: str, *arguments: object) -> str | None:
    """What an R script prints with `package` loaded; None if R or the package is missing."""
    rscript = shutil.which("Rscript")
    load = f"suppressMessages(library({package}))"
    if rscript is None or subprocess.run([rscript, "-e", load], capture_output=True).returncode:
        return None
    command = [rscript, "-", *map(str, arguments)]
    program = f"{load}\n{script}\n"
    return subprocess.run(command, input=program, capture_output=True, text=True, check=True).stdout


def time_r_fits(
    package: str, call: str, y: NDArray[Any], ours: NDArray[Any], **columns: NDArray[Any]
) -> float | None:
    """R's seconds for `call` on a row of `y`, with `area` and `columns`. It must give `ours`."""
    header = " ".join([*columns, *(f"y{k}" for k in range(len(y)))])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "samples.txt")
        np.savetxt(path, np.column_stack([*columns.values(), *y]), header=header, comments="")
        printed = run_r(package, _R_FITS.format(call=call), path)
    if printed is None:
        return None
    seconds, *values = map(float, printed.split())
    np.testing.assert_allclose(values, ours[: len(y)], rtol=2e-3)
    return seconds
