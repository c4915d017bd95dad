"""Refusing data by the names of the areas at fault."""

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.core.data.sample import Sample
from simstudy.core.errors import InputError, name_some


def refuse_areas(sample: Sample, where: Array, message: str) -> None:
    """Refuse the sample if `where`, by area or by cell, marks any. The areas replace `{}`."""
    if where.any():
        areas = name_some(sample.label(np.unique(np.nonzero(where)[1])))
        raise InputError(message.replace("{}", areas, 1))
