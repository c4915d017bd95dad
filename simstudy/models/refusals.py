"""Refusing data by the names of the areas at fault."""

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.errors import InputError, name_some
from simstudy.core.sample import Sample


def refuse_areas(sample: Sample, where: Array, message: str) -> None:
    """Refuse the sample if `where`, (replicate, area), marks any. Their names replace `{}`."""
    if where.any():
        areas = name_some(sample.label(np.flatnonzero(where.any(axis=0))))
        raise InputError(message.replace("{}", areas, 1))
