"""`simstudy new`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of the new study.")],
) -> None:
    """Start a study: write a scenario, a plugin and a Makefile that work as they are."""
    from simstudy.io.starter import write_starter

    names = ", ".join(write_starter(folder))
    print(f"Wrote {names}. Run it with: make -C {shlex.quote(str(folder))}", file=sys.stderr)
