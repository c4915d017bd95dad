"""Naming whatever a user gave that the chosen methods do not use."""

import logging
from collections.abc import Iterator, Mapping

from simstudy.core.errors import warn
from simstudy.core.parts.options import Bound
from simstudy.core.parts.registry import Registry
from simstudy.io.given import Given
from simstudy.userdata.inputs import columns_in_options
from simstudy.userdata.inputs.survey_design import design_roles

log = logging.getLogger(__name__)


def warn_of_unused(given: Given, methods: Mapping[str, Bound], kind: str) -> None:
    """Call it once the methods have run, each `as_run`, on this kind of data."""
    if given.x and "--x" not in given.used and (idle := _idle(methods, "covariates")):
        # Beside a method that uses them, the others are there for comparison.
        tell = warn if len(idle) == len(methods) else log.info
        tell(_not_taken(idle, "covariates", "covariates", f"--x {', '.join(given.x)}", kind))
    if "--weight" in given.used and (idle := _idle(methods, "weights")):
        column = given.column("weight")
        warn(_not_taken(idle, "weights", "design weights", f"the column '{column}'", kind))
    columns = [given.columns.get(role, role) for role in design_roles(given)]
    if "--value" in given.used and columns and (idle := _idle(methods, "weights")):
        warn(_not_taken(idle, "weights", "strata or clusters", f"the column '{columns[-1]}'", kind))
        given.used.update(("--stratum", "--cluster", "--lonely"))
    if unread := list(_unread(given, methods)):
        warn(
            f"No chosen method uses {', '.join(unread)}. Leave it out, or see what a method "
            "needs with `simstudy list NAME`."
        )


def _idle(methods: Mapping[str, Bound], trait: str) -> list[str]:
    def called(name: str, method: Bound) -> str:
        if method.model is None:
            return name
        model = method.model.part.name
        return f"the model {model} of {name}" if method.declares(trait) else f"{name} (on {model})"

    idle = (item for item in methods.items() if (item[1].model or item[1]).declares(trait) is False)
    return [called(*item) for item in idle]


def _not_taken(names: list[str], trait: str, words: str, flag: str, kind: str) -> str:
    models = [part for part in Registry().all("model") if kind in (part.data or [kind])]
    able = [part.name for part in models if getattr(part, trait) is True]
    who = f"{names[0]} takes" if len(names) == 1 else f"Each of {', '.join(names)} takes"
    return (
        f"{who} no {words}, so {flag} changes nothing in it. To use them, try {' or '.join(able)}, "
        "alone or as a rule's model; `simstudy list` shows more."
    )


def _unread(given: Given, methods: Mapping[str, Bound]) -> Iterator[str]:
    named = [*(f"--table {name}" for name in given.tables), *map(given.flag, given.columns)]
    named += ["--lonely"] * (given.lonely is not None)
    yield from (flag for flag in named if flag not in given.used)
    parts = [each for method in methods.values() for each in (method, method.model) if each]
    # A part that declares no needs may read anything that is in `auxiliary`.
    if all(each.part.needs is not None for each in parts):
        read = {need.name for each in parts for need in each.needs}
        read |= {column for each in parts for column in columns_in_options(given, each)}
        read |= given.used
        yield from (f"--auxiliary {c}" for c in given.auxiliary if not {c, given.flag(c)} & read)
        flags = {"z": "z" in given.columns, "classes": given.classes}
        yield from (f"--{name}" for name, there in flags.items() if there and name not in read)
