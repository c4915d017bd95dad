"""The inputs of DISPREE, and the strata of multivariate shrinkage."""

from dataclasses import replace

import numpy as np

from simstudy.core.data.arrays import Array, FrozenMapping
from simstudy.core.data.sample import AreaSample
from simstudy.core.errors import InputError, warn
from simstudy.core.parts.options import Bound
from simstudy.io.given import Given, refuse_repeats
from simstudy.io.reading import Table
from simstudy.userdata.inputs import builder, usual
from simstudy.userdata.inputs.by_area import placed, read_counts, with_sizes
from simstudy.userdata.inputs.frame import area_covariates, area_sizes, check_frame, context
from simstudy.userdata.inputs.prepared import Prepared

_SURVEY = ("n1", "y1", "n2", "y2")


@builder("dispree_synthetic", "dispree_area", "dispree_components", "dispree_finite")
def register_and_survey(given: Given, method: Bound) -> Prepared:
    """A `register` rate for each area, and the survey's counts by register status.

    The counts are n1 and y1 for those in the register, and n2 and y2 for the rest. They are summed
    over the rows of the data, or of the table `survey`. Local counts, `n` and `y` or else those
    four, only tell which areas were counted in full.
    """
    check_frame(given)
    area = given.locate()
    refuse_repeats(given.data, area, "area")
    keywords = context(given) | area_covariates(given)
    keywords["auxiliary"]["register"] = _register_rates(given)[None]

    nobody = np.zeros(len(given.data), np.int64)
    local = {"n": nobody, "y": nobody}
    table = given.tables.get("survey", given.data)
    if table is not given.data or any(given.has(role) for role in _SURVEY):
        n, y = _by_status(given, table)
        keywords["auxiliary"] |= {"register_n": n.sum(0)[None], "register_y": y.sum(0)[None]}
        if table is given.data:
            local = {"n": n.sum(axis=1), "y": y.sum(axis=1)}
    if given.has("n") and given.has("y"):
        local = read_counts(given)
    arrays = placed(local, area, (len(given.areas),))
    arrays = with_sizes(given, arrays, area_sizes(given), area, "area")
    return Prepared.by_area(AreaSample(**arrays, **keywords), given.areas, uses_sample=False)


def _register_rates(given: Given) -> Array:
    table = given.role_holder("register")
    rates, column = given.numbers("register", table), given.column("register")
    table.refuse(
        (rates < 0) | (rates > 1),
        lambda row: (
            f"'{column}' is {table.cell(column, row)}, which lies outside [0, 1]. Give the share "
            "of the area's persons who are in the register, as a fraction."
        ),
    )
    return given.by_area(table, column, rates)


def _by_status(given: Given, table: Table) -> tuple[Array, Array]:
    """n and y, (row, status). They are read and checked as any other counts are."""
    counts = []
    for n, y in ("n1", "y1"), ("n2", "y2"):
        columns = {"n": given.require(n, table), "y": given.require(y, table)}
        counts.append(read_counts(replace(given, data=table, columns=columns)))
    return np.column_stack([c["n"] for c in counts]), np.column_stack([c["y"] for c in counts])


@builder("multivariate_shrinkage")
def cells_in_strata(given: Given, method: Bound) -> Prepared:
    """Counts by category. Strata keep their labels, for messages and fitted parameters."""
    for option in "strata", "variance_reduction":
        # A sample holds the areas in sorted order, so a list would be matched to the wrong ones.
        if isinstance(method.options[option], tuple | list):
            raise InputError(
                f"`{option}` cannot be a list here. Put it in a column, and name that."
            )
    prepared = usual(given, method)
    if prepared.sample.by_category().y is None:
        warn(
            f"multivariate_shrinkage does not use '{given.column('se')}'. It takes the sampling "
            "variances from 'n', as under simple random sampling."
        )
    strata, sample = method.options["strata"], prepared.sample
    if not isinstance(strata, str) or strata not in sample.auxiliary:
        return prepared
    names, codes = given.area_codes(strata)
    auxiliary = FrozenMapping({**sample.auxiliary, strata: np.array(names)[codes][None]})
    return replace(prepared, sample=sample.changed(auxiliary=auxiliary))
