"""The command line: arguments and printing, nothing else.

Each command imports what it needs when it runs, so that `--help` answers at once.
"""

import io
import logging
import os
import sys
import threading
import traceback
import warnings
from importlib import import_module
from typing import Any

import typer

from simstudy import __version__
from simstudy.core.errors import InputError, PartError, SimstudyWarning

# Each is the function `command` in the module of its name.
COMMANDS = (
    "run",
    "show",
    "plot",
    "report",
    "reproduce",
    "replay",
    "estimate",
    "advise",
    "plan",
    "validate",
    "list",
    "new",
)


def _version(asked: bool) -> None:
    if asked:
        print(f"simstudy {__version__}")
        raise typer.Exit


def _root(
    version: bool = typer.Option(
        False, "--version", callback=_version, is_eager=True, help="Show the version."
    ),
) -> None:
    """Monte Carlo studies of small-area estimators."""


def application() -> typer.Typer:
    """All the commands."""
    app = typer.Typer(
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for name in COMMANDS:
        app.command(name)(import_module(f"simstudy.cli.{name}").command)
    return app


def _show_warning(message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
    kind = "Warning" if issubclass(category, SimstudyWarning) else category.__name__
    print(f"{kind}: {message}", file=sys.stderr)


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # sys.stderr is looked up each time, because a progress bar replaces it while it shows.
        print(record.getMessage(), file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input exits with 2, and a broken part with 1."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A terminal may lack a label's letters.
        if not sys.stdout.isatty():  # A pipe gets what a file would, whatever the code page.
            sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace", newline="\n")
    log, handler = logging.getLogger("simstudy"), _Messages()
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", SimstudyWarning)
            warnings.showwarning = _show_warning
            application()(args=arguments, prog_name="simstudy")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except PartError as error:
        if error.__cause__ is not None and "Traceback" not in str(error):
            traceback.print_exception(error.__cause__)
        print(f"Error: {error}", file=sys.stderr)
        # A thread in which a part hangs would keep the process alive.
        if arguments is None and "time limit" in str(error):
            leaving = threading.Timer(3, os._exit, [1])
            leaving.daemon = True
            leaving.start()
        sys.exit(1)
    finally:
        log.removeHandler(handler)
