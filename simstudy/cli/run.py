"""`simstudy run`."""

import gc
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from simstudy.numerics.garbage import collection_paused

Jobs = Annotated[
    int | None,
    typer.Option("--jobs", "-j", metavar="N", help="Most worker processes. [default: one a core]"),
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override a scenario key, as in populations=500 or design.n=30. May be repeated.",
    ),
]


@contextmanager
def resumable() -> Iterator[None]:
    """End in good order on Ctrl-C or SIGTERM, and say that nothing is lost."""
    stopped_by = signal.SIGINT

    def terminate(number: int, frame: object) -> None:
        nonlocal stopped_by
        stopped_by = signal.SIGTERM
        raise KeyboardInterrupt

    main = threading.current_thread() is threading.main_thread()
    previous = signal.signal(signal.SIGTERM, terminate) if main else None
    try:
        yield
    except KeyboardInterrupt as stop:
        notes = getattr(stop, "__notes__", [])
        again = "The same command carries on from the saved progress."
        print("Stopped.", *notes, again, file=sys.stderr)
        raise typer.Exit(128 + stopped_by) from None
    finally:
        if main:
            signal.signal(signal.SIGTERM, previous)


def command(
    scenario: Annotated[Path, typer.Argument(metavar="SCENARIO", help="A TOML file.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="CUBE.nc", help="[default: the scenario's NAME.nc]"),
    ] = None,
    jobs: Jobs = None,
    settings: Settings = None,
    fresh: Annotated[bool, typer.Option("--fresh", help="Reuse no saved work.")] = False,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    depfile: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write a Make rule: the files that the cube came from."),
    ] = None,
    time_limit: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Stop, and name the part, if a batch takes longer."),
    ] = None,
) -> None:
    """Run a scenario and write its cube.

    Progress is saved beside the cube. The same command carries on after an interruption, and
    runs only the new work after estimators, grid values or populations are added.
    """
    output = output or Path(f"{scenario.stem}.nc")
    with resumable():
        with collection_paused():
            from simstudy.engine.plan.scenario import parse_settings
            from simstudy.engine.run import conduct

            gc.freeze()  # The libraries need no scanning later. No plugin is loaded yet.

        overrides = parse_settings(settings or [])
        more: Any = {"time_limit": time_limit, "depfile": depfile, "alone": True}
        conduct(scenario, jobs, output, overrides, fresh, scheduler, progress=True, **more)
    print(f"Wrote {output}", file=sys.stderr)
