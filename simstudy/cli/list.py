"""`simstudy list`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    name: Annotated[
        str | None,
        typer.Argument(metavar="[NAME]", help="A part, for its full help; or a kind of part."),
    ] = None,
    plugin: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="A Python file with more parts.")
    ] = None,
    markdown: Annotated[
        bool, typer.Option("--markdown", help="Print the full reference, as Markdown.")
    ] = False,
) -> None:
    """List the superpopulations, designs, targets, models, estimators and measures."""
    from simstudy.core.parts.registry import Registry
    from simstudy.display import reference

    parts = reference.chosen(Registry(plugin or []).all(), name)
    if markdown:
        print(reference.manual(parts), end="")
    elif name is not None and all(part.name == name for part in parts):
        print("\n".join(map(reference.help_text, parts)), end="")
    else:
        print(reference.overview(parts), end="")
