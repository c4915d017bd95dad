"""From a user's tables to the sample that a method takes."""

from dataclasses import replace

from simstudy.core.data.sample import Sample
from simstudy.core.data.sample_by_unit import UnitSample
from simstudy.core.errors import InputError
from simstudy.core.parts.apply import as_run
from simstudy.core.parts.needs import Supplied
from simstudy.core.parts.options import Bound
from simstudy.io.given import Given
from simstudy.io.labels import refuse_repeats
from simstudy.userdata.inputs.by_area import counts, direct_estimates, events, without_survey
from simstudy.userdata.inputs.by_cell import counts_by_category
from simstudy.userdata.inputs.by_unit import units
from simstudy.userdata.inputs.frame import check_frame
from simstudy.userdata.inputs.prepared import Prepared
from simstudy.userdata.inputs.survey_kind import COUNTS, UNITS, has_cells, kind_of
from simstudy.userdata.inputs.unseen_levels import without_unseen_levels


def prepare(given: Given, method: Bound) -> Prepared:
    """The sample that a method takes, with all that it needs and the tables have."""
    named = (*given.auxiliary, *columns_in_options(given, method))
    given = replace(given, auxiliary=named, supplied=Supplied())
    if given.target:
        given.target.check_method(method)
    no_survey = "none" in (method.part.data or ())
    if no_survey and any(need.is_column for need in method.needs):
        check_frame(given)
        refuse_repeats(given.data, given.locate(), "area")
    for each in filter(None, (method, method.model)):
        for need in each.needs:
            need.read(given, each.options, given.supplied)
    if no_survey:
        return without_survey(given, method)
    prepared = usual(given, method)
    if method.part.post_strata:
        _refuse_lone_post_strata(given, prepared.sample)
    if given.x and (ran := as_run(method, prepared.sample)).declares("covariates") is not False:
        return without_unseen_levels(given, prepared, ran)
    return prepared


def _refuse_lone_post_strata(given: Given, sample: Sample) -> None:
    """Post-strata that only one of the data and the frame has are refused, not ignored."""
    if given.frame_by_cell:
        given.require("category")
    if sample.categories is None and given.has("category"):
        column = given.column("category")
        several = len(given.data.codes(column)[0]) > 1
        if several and (isinstance(sample, UnitSample) or given.frame is not None):
            raise InputError(
                f"{given.data.name} has the post-strata '{column}', but their population sizes "
                f"are missing. Give a --frame with `size` for each area and '{column}'."
            )


def columns_in_options(given: Given, method: Bound) -> list[str]:
    """An option that is free text may name a column, which the method finds in `auxiliary`."""
    return [
        value
        for option, value in method.options.items()
        if isinstance(value, str)
        and repr(value) not in str(method.part.annotation(option))
        and (given.data.has(value) or given.home.has(value))
    ]


def usual(given: Given, method: Bound | None = None) -> Prepared:
    """The sample for counts, counts by category, events, direct estimates or units."""
    given.require("area")
    takes = "area" if method is None else method.part.takes
    kind = UNITS if takes == "unit" else kind_of(given)
    check_frame(given)
    if kind == UNITS:
        return units(given, method)
    if kind == COUNTS and given.denominator == "exposure":
        return events(given)
    if takes == "category" or has_cells(given):
        return counts_by_category(given, method)
    return counts(given) if kind == COUNTS else direct_estimates(given)
