"""The reference of parts, made from their signatures and docstrings."""

import itertools
import re
from collections.abc import Iterator

from simstudy.core.errors import InputError, suggest
from simstudy.core.parts import INPUTS, Part
from simstudy.core.parts.options import is_rule
from simstudy.io.toml_text import inline

_HEAD = """# Parts

Made from the parts' docstrings by `simstudy list --markdown`. `simstudy list NAME` prints one.
An option shown without a value must be given; one in brackets may be left out.
"""


def chosen(parts: list[Part], name: str | None) -> list[Part]:
    """The parts with a name, or of a kind; all of them for None."""
    found = [part for part in parts if name in (None, part.name, part.kind, f"{part.kind}s")]
    if not found:
        names = [*(part.name for part in parts), *(f"{kind}s" for kind in INPUTS)]
        raise InputError(f"There is no part '{name}'. {suggest(name, names)}")
    return found


def _by_kind(parts: list[Part]) -> Iterator[tuple[str, list[Part]]]:
    for kind, some in itertools.groupby(parts, lambda part: part.kind):
        yield f"{kind.capitalize()}s", list(some)


def _options(part: Part) -> str:
    words = ["[model]"] if is_rule(part) else []
    for name, option in part.options.items():
        if option.default is option.empty:
            words.append(name)
        else:
            unset = option.default is None
            words.append(f"[{name}]" if unset else f"{name} = {inline(option.default)}")
    return ", ".join(words)


def _declared(part: Part) -> Iterator[str]:
    """What a method says of its input, in brief."""
    if part.data:
        level = {"unit": "units", "category": " or ".join(part.data) + " by category"}
        yield "no survey" if "none" in part.data else level.get(part.takes, " or ".join(part.data))
    traits = {"covariates": part.covariates, "weights": part.weights, "the truth": part.oracle}
    traits |= {"post-strata": part.post_strata or None, "other targets": part.targets}
    for words, said in traits.items():
        if said is not None:
            yield f"{words} with some options" if callable(said) else "no " * (not said) + words


def _needs(part: Part) -> Iterator[str]:
    for need in part.needs or ():
        by = f", by ({', '.join(need.axes)})" if need.axes not in ((), ("area",)) else ""
        how = ", optional" if need.optional else ", with some options" if need.when else ""
        yield f"{need}{by}{how}"


def _input(part: Part) -> str:
    """The same in full, with a method's needs, as the last section of a docstring."""
    entries = [f"takes: {'; '.join(declared)}."] if (declared := list(_declared(part))) else []
    entries += [f"needs: {need}." for need in _needs(part)]
    entries += [
        f"{k}: {inline(v)} by default on a survey." for k, v in part.survey_defaults.items()
    ]
    return "".join(["\n\nInput:", *(f"\n    {entry}" for entry in entries)]) if entries else ""


def overview(parts: list[Part]) -> str:
    """A line for each part, and one for what it declares."""
    width, lines = max(len(part.name) for part in parts), []
    for title, some in _by_kind(parts):
        lines.append(title)
        for part in some:
            lines.append(f"  {part.name:{width}}  {''.join(part.doc.splitlines()[:1])}".rstrip())
            needs = ", ".join(n.name for n in part.needs or () if not (n.optional or n.when))
            if declared := [*_declared(part), *[f"needs {needs}"] * bool(needs)]:
                lines.append(f"  {'':{width}}    {'; '.join(declared)}")
        lines.append("")
    return "\n".join([*lines, "`simstudy list NAME` gives a part's options and formulas.\n"])


def help_text(part: Part) -> str:
    """A part's options with their defaults, and its docstring."""
    return f"{part.kind} {part.name}({_options(part)})\n\n{part.doc}{_input(part)}\n"


def manual(parts: list[Part]) -> str:
    """All parts' help, as Markdown."""
    blocks = [_HEAD]
    for title, some in _by_kind(parts):
        blocks.append(f"## {title}\n")
        for part in some:
            options = f"Options: `{_options(part)}`\n\n" if _options(part) else ""
            blocks.append(f"### `{part.name}`\n\n{options}{_markdown(part.doc + _input(part))}\n")
    return "\n".join(blocks)


def _markdown(doc: str) -> str:
    """A docstring whose indented entries, under a heading such as `Options:`, become a list."""

    def listed(block: re.Match[str]) -> str:
        heading = "" if block[1] == "Options" else f"{block[1]}:\n\n"
        entries = re.sub(r"(?m)^ {4}(?:(\w[\w, ]*): )?(?=\S)", _bullet, block[2])
        return heading + re.sub(r"(?m)^ {8}", "  ", entries)

    return re.sub(r"(?m)^(\w[\w ]*):\n((?: {4}.*\n?)+)", listed, doc)


def _bullet(entry: re.Match[str]) -> str:
    return f"- `{entry[1]}`: " if entry[1] else "- "
