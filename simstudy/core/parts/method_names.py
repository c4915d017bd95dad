"""A part in one line of text: NAME[:OPTION=VALUE,...]."""

import re
import tomllib
from typing import Any

from simstudy.core.errors import InputError

_SETTING = re.compile(r"""(?:"[^"]*"|'[^']*'|\[(?:[^\[\]]|\[[^\[\]]*\])*\]|\{[^{}]*\}|[^,])+""")


def parse_method(text: str) -> dict[str, Any]:
    """The table that a scenario would have: "a:model=b,model.fit=ml" nests b's options."""
    name, _, settings = text.partition(":")
    table: dict[str, Any] = {"use": name.strip()}
    for setting in _SETTING.findall(settings.strip()):
        path, equals, value = (piece.strip() for piece in setting.partition("="))
        if not (path and equals and value):
            raise InputError(f"'{setting}' sets no option. Write NAME:OPTION=VALUE,OPTION=VALUE.")
        *parents, option = path.split(".")
        inner = table
        for parent in parents:
            if not isinstance(inner.setdefault(parent, {}), dict):
                inner[parent] = {"use": inner[parent]}
            inner = inner[parent]
        if isinstance(inner.get(option), dict):
            inner, option = inner[option], "use"
        if option in inner:
            raise InputError(f"'{path}' is set twice. Keep one.")
        inner[option] = _value(value)
    return table


def _value(text: str) -> Any:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return float(text) if re.fullmatch(r"[-+]?(\d+\.|\.\d+)", text) else text
