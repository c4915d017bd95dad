"""What a cube records of where it came from, in a form that can move with the study."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from simstudy.core.parts.values import placeless
from simstudy.engine.plan.study import Study
from simstudy.engine.store.ledger import WRITTEN
from simstudy.io.places import portable, scrubbed


def recorded(
    study: Study, files: Mapping[str, str], failures: list[dict[str, Any]], out: Path | None
) -> dict[str, str]:
    """The cube's attributes. The scenario has a folder only if the study reads files."""
    table = study.scenario.model_dump(exclude_none=True, exclude={"folder", "origin"})
    home = study.home
    if files:
        table = _relative(table, study)
        base = out.absolute().parent.resolve() if out else Path.cwd()
        table["folder"] = portable(home, base) if out or home.is_relative_to(base) else "."
    digests = {portable(Path(file), home): version[:16] for file, version in sorted(files.items())}
    kept = {name: version for name, version in digests.items() if version != WRITTEN}
    messages = [
        {key: scrubbed(v, home) if isinstance(v, str) else v for key, v in group.items()}
        for group in failures
    ]
    return {
        "scenario": json.dumps(table, default=placeless),
        "inputs": json.dumps(list(digests)),
        "input_digests": json.dumps(kept),
        "failure_messages": json.dumps(messages),
    }


def _relative(value: Any, study: Study) -> Any:
    """Part of a scenario, with the paths of the study's files relative to its home."""
    if isinstance(value, dict):
        return {key: _relative(item, study) for key, item in value.items()}
    if isinstance(value, list):
        return [_relative(item, study) for item in value]
    if isinstance(value, str) and (Path(value).is_absolute() or study.home != study.folder):
        path = Path(os.path.normpath(study.folder / value))
        if path in study.named:
            return portable(path.parent.resolve() / path.name, study.home)
    return value
