"""The input of the methods that take categories as post-strata, and can do without them."""

from simstudy.core.data.sample_by_unit import UnitSample
from simstudy.core.errors import InputError
from simstudy.core.parts.options import Bound
from simstudy.io.given import Given
from simstudy.userdata.inputs import builder, usual
from simstudy.userdata.inputs.by_cell import POST_STRATIFYING
from simstudy.userdata.inputs.frame import frame_by_cell
from simstudy.userdata.inputs.prepared import Prepared


@builder(*POST_STRATIFYING)
def post_stratified(given: Given, method: Bound) -> Prepared:
    """The usual kinds of data. Post-strata that only one table has are refused, not ignored."""
    prepared = usual(given, method)
    sample, column = prepared.sample, given.column("category")
    if frame_by_cell(given):
        given.require("category")
    if sample.categories is None and given.has("category"):
        several = len(given.data.codes(column)[0]) > 1
        if several and (isinstance(sample, UnitSample) or given.frame is not None):
            raise InputError(
                f"{given.data.name} has the post-strata '{column}', but their population sizes "
                f"are missing. Give a --frame with `size` for each area and '{column}'."
            )
    return prepared
