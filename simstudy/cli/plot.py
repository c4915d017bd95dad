"""`simstudy plot`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from simstudy.cli.cube_flags import KINDS, Cube, Measures, Where, selected
from simstudy.core.errors import located


def command(
    cube: Cube,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", help="A .png, .pdf or .svg file. By default NAME.png."),
    ] = None,
    kind: Annotated[str, typer.Option("--kind", "-k", metavar="KIND", help=f"{KINDS}.")] = "auto",
    x: Annotated[
        str | None, typer.Option("--x", metavar="KEY", help="The axis to put along the panels.")
    ] = None,
    measure: Measures = None,
    where: Where = None,
) -> None:
    """Draw a cube, with its Monte Carlo errors."""
    from simstudy.display import style
    from simstudy.display.plots import OVER_AREAS, plot
    from simstudy.io.writers import printable

    results = selected(cube, measure, where, ordered=kind in OVER_AREAS)
    out = out or Path(f"{cube.stem}.png")
    style.figure_format(out)
    with located(str(cube)):
        figure, notes = plot(results, kind, x)
    style.save(figure, out)
    for line in *notes, f"Wrote {out}":
        logging.getLogger("simstudy").info(printable(line))
