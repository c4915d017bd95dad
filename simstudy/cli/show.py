"""`simstudy show`."""

import logging
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from simstudy.cli.cube_flags import Cube, Measures, Where, selected
from simstudy.cli.data_flags import refuse_overwriting
from simstudy.core.errors import InputError, suggest

FORMATS = ("text", "csv", "tsv", "markdown", "latex", "xlsx")


def command(
    cube: Cube,
    format: Annotated[
        str | None,
        typer.Option(
            "--format",
            "-f",
            metavar="FORMAT",
            help="text, csv, tsv, markdown, latex or xlsx. By default text, or as -o ends.",
        ),
    ] = None,
    measure: Measures = None,
    where: Where = None,
    out: Annotated[Path | None, typer.Option("--out", "-o", help="Write to this file.")] = None,
) -> None:
    """Print a cube as a table, with the digits that the Monte Carlo errors support.

    CSV, TSV and xlsx have every digit, and the errors and counts in columns of their own.
    """
    from simstudy.display import cube as cubes
    from simstudy.display import cube_tables
    from simstudy.io import writers
    from simstudy.io.atomic import replacing

    if format is not None and format not in FORMATS:
        raise InputError(f"There is no format '{format}'. {suggest(format, FORMATS)}")
    if out is not None:
        refuse_overwriting(out, [cube])
    results, chosen = selected(cube, measure, where), _chosen(format, out)
    if chosen in ("csv", "tsv", "xlsx"):
        if out is None:
            sys.stdout.write(writers.render(cube_tables.full(results), chosen))
        else:
            writers.write_table(cube_tables.full(results), out, chosen)
        for note in cubes.caveats(results):
            logging.getLogger("simstudy").info(writers.printable(note))
    elif out is None:
        sys.stdout.write(cube_tables.document(results, chosen))
    else:
        with replacing(out) as draft:
            draft.write_text(cube_tables.document(results, chosen), "utf-8", newline="")


def _chosen(format: Any, out: Path | None) -> Any:
    from simstudy.io.writers import output_format

    return (format or "text") if out is None else output_format(out, format)
