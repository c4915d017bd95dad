"""What the commands on a user's data share: the flags that describe them, and the output."""

import functools
import inspect
import os
import sys
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import typer

from simstudy.core.errors import InputError

F = TypeVar("F", bound=Callable[..., Any])

_Text, _Texts = str | None, list[str] | None

Data = Annotated[
    Path, typer.Argument(metavar="DATA", help="A CSV, Excel, Stata, SPSS, SAS or Parquet file.")
]
Level = Annotated[float, typer.Option(help="The level of the intervals.")]
Plugins = Annotated[
    list[Path] | None, typer.Option(metavar="FILE", help="A Python file with estimators.")
]
TableOut = Annotated[
    Path | None,
    typer.Option("--out", "-o", help="Write a .csv, .tsv, .xlsx, .md, .tex or .txt file."),
]
TableFormat = Annotated[
    Literal["text", "csv", "tsv", "markdown", "latex", "xlsx"] | None,
    typer.Option(help="By default that of -o; printed, text on a terminal and else CSV."),
]
KIND_HELP = "Whether each cell has its own denominator, or shares out its area."

# keyword of `simstudy.estimate`: its type, metavar and help
COLUMN_FLAGS: dict[str, tuple[Any, str, str]] = {
    "area": (
        _Texts,
        "COLUMN",
        "The areas' labels. Repeat for a key in parts; @0 numbers the rows.",
    ),
    "n": (_Text, "COLUMN", "The sample sizes."),
    "y": (_Text, "COLUMN", "The numbers of successes, or of events."),
    "exposure": (_Text, "COLUMN", "For events: the person-years, or the expected counts."),
    "direct": (_Text, "COLUMN", "The direct estimates."),
    "se": (_Text, "COLUMN", "Their standard errors."),
    "variance": (_Text, "COLUMN", "Or their sampling variances."),
    "moe": (_Text, "COLUMN", "Or their margins of error."),
    "lower": (_Text, "COLUMN", "Or their lower confidence limits, with --upper."),
    "upper": (_Text, "COLUMN", "Their upper confidence limits."),
    "given_level": (float | None, "LEVEL", "The level of --moe or the limits, such as 0.9."),
    "size": (_Text, "COLUMN", "The population sizes."),
    "category": (_Text, "COLUMN", "The categories or post-strata."),
    "value": (_Text, "COLUMN", "The units' values."),
    "weight": (_Text, "COLUMN", "The units' design weights."),
    "stratum": (_Text, "COLUMN", "The units' strata."),
    "cluster": (_Text, "COLUMN", "The units' first-stage clusters."),
    "lonely": (_Text, "RULE", "A stratum with one cluster: fail, certainty, adjust or average."),
    "target": (_Text, "NAME[:OPTION=VALUE]", "Instead of the mean, such as head_count:line=12."),
    "ignore": (_Texts, "COLUMN", "Do not use it for the role that its name suggests."),
    "drop_incomplete": (bool | None, "", "Leave out the rows that lack a value, and count them."),
}
MODEL_FLAGS: dict[str, tuple[Any, str, str]] = {
    "x": (_Texts, "COLUMN", "A covariate; text becomes indicators. Repeat for more."),
    "frame": (Path | None, "FILE", "All the areas, with their sizes and covariates' means."),
    "by": (_Text, "area|cell", "What to estimate, for data by category."),
    "z": (_Text, "COLUMN", "fay_herriot: the scale of each area's effect."),
    "classes": (_Texts, "COLUMN", "linare: a classification of the areas. Repeat for more."),
    "auxiliary": (_Texts, "COLUMN", "A column by area, for a plugin's sample.auxiliary."),
    "table": (_Texts, "NAME=FILE", "A further table that a method needs, such as census."),
    "column": (_Texts, "ROLE=COLUMN", "Another name for a column that a method needs."),
}
READING_FLAGS: dict[str, tuple[Any, str, str]] = {
    "encoding": (_Text, "NAME", "The files' encoding, such as cp1250. Usually found."),
    "delimiter": (_Text, "SIGN", "comma, semicolon, tab, space or a character. Usually found."),
    "decimal": (_Text, "point|comma", "The decimal mark. Usually found."),
    "sheet": (_Text, "NAME", "The data's worksheet, by name or number."),
    "header_row": (int | None, "ROW", "The row of the data's header. Usually found."),
    "drop": (_Texts, "LABEL", "Leave out an area or category, such as Total. Repeat for more."),
    "where": (
        _Texts,
        "COLUMN=PATTERN",
        "Keep the rows that match; with !=, the rest. * and ? are wild.",
    ),
    "missing": (_Texts, "TEXT", "One more mark or code for a missing value. Repeat for more."),
}


def method_flag(text: str) -> Any:
    """The option --method, with a command's own help."""
    return typer.Option("--method", "-m", metavar="NAME[:OPTION=VALUE,...]", help=text)


def with_flags(*groups: Mapping[str, tuple[Any, str, str]]) -> Callable[[F], F]:
    """Add flags to a command. Those given reach its `**inputs` as keywords of `estimate`."""
    flags = {name: flag for group in groups for name, flag in group.items()}

    def decorate(command: Any) -> Any:
        @functools.wraps(command)
        def wrapped(**arguments: Any) -> Any:
            inputs = {name: value for name in flags if (value := arguments.pop(name)) is not None}
            for name in inputs.keys() & {"table", "column"}:
                inputs[f"{name}s"] = _pairs(name, inputs.pop(name), flags[name][1])
            return command(**arguments, **inputs)

        own = inspect.signature(command).parameters.values()
        parameters = [p for p in own if p.kind is not p.VAR_KEYWORD]
        for name, (kind, metavar, text) in flags.items():
            option = typer.Option(f"--{name.replace('_', '-')}", metavar=metavar or None, help=text)
            parameters.append(
                inspect.Parameter(
                    name,
                    inspect.Parameter.KEYWORD_ONLY,
                    default=None,
                    annotation=Annotated[kind, option],
                )
            )
        wrapped.__dict__["__signature__"] = inspect.Signature(parameters)
        wrapped.__annotations__ = {p.name: p.annotation for p in parameters}
        return wrapped

    return decorate


def _pairs(flag: str, settings: list[str], form: str) -> dict[str, str]:
    pairs = {}
    for setting in settings:
        name, _, value = setting.partition("=")
        if not name or not value or name in pairs:
            raise InputError(f"--{flag} {setting} is not allowed. Write {form}, each name once.")
        pairs[name] = value
    return pairs


def refuse_overwriting(out: Path, inputs: Iterable[str | Path | None]) -> None:
    """Refuse to write over a file that is being read."""
    from simstudy.io.reading import split_sheet

    for path in (split_sheet(path)[0] for path in inputs if path is not None):
        if all(map(os.path.exists, (out, path))) and out.samefile(path):
            raise InputError(f"{out} is an input, and would be lost. Give -o another name.")


def table_output(
    out: Path | None, format: Any = None, inputs: Iterable[str | Path | None] = ()
) -> Callable[[Any], None]:
    """Check the output before any work is done, and return the function that delivers a table."""
    from simstudy.io.writers import output_format, render, write_table

    if out is not None:
        refuse_overwriting(out, inputs)
        format = output_format(out, format)
    format = format or ("text" if sys.stdout.isatty() else "csv")
    digits = 6 if format in ("text", "markdown", "latex") else None

    def deliver(table: Any) -> None:
        if out is not None:
            write_table(table, out, format, digits=digits)
            print(f"Wrote {len(table):,} rows to {out}", file=sys.stderr)
            return
        sys.stdout.write(render(table, format, digits=digits))

    return deliver
