"""What multivariate shrinkage reads from a user's tables, beside the counts."""

from typing import TYPE_CHECKING

import numpy as np

from simstudy import InputError
from simstudy.core.errors import warn
from simstudy.core.parts.needs import Options, SampleField, Supplied

if TYPE_CHECKING:
    from simstudy.io.given import Given


class _SizesAndStrata(SampleField):
    def read(self, given: "Given", options: Options, into: Supplied) -> None:
        """The strata keep their labels, for messages and fitted parameters."""
        for option in "strata", "variance_reduction":
            # A sample holds the areas in sorted order, so a list would be matched to wrong ones.
            if isinstance(options[option], tuple | list):
                raise InputError(f"`{option}` cannot be a list here. Name a column that has it.")
            if options[option] in given.x:
                given.used.add("--x")
        if given.by_estimates:
            warn(
                f"multivariate_shrinkage does not use '{given.column('se')}'. It takes the "
                "sampling variances from 'n', as under simple random sampling."
            )
        if options["strata"] in given.auxiliary:
            names, codes = given.area_codes(options["strata"])
            into.auxiliary[options["strata"]] = np.array(names)[codes][None]


NEEDS = [_SizesAndStrata("n", "each cell's sample size, which gives its sampling variance")]
