"""What DISPREE needs, and how a user's tables give it."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from simstudy import Need
from simstudy.core.parts.needs import Options, Supplied

if TYPE_CHECKING:
    from simstudy.io.given import Given


class _CountsByStatus(Need):
    def read(self, given: "Given", options: Options, into: Supplied) -> None:
        """n1 and y1 count those in the register, and n2 and y2 the rest.

        They are summed over the rows of the data, or of the table `survey`. In the data, they also
        tell which areas were counted in full.
        """
        table = given.table("survey") or given.data
        if table is not given.data or any(map(given.has, ("n1", "y1", "n2", "y2"))):
            named = [{r: given.require(r + status, table) for r in "ny"} for status in "12"]
            counts = [replace(given, data=table, columns=each).counts() for each in named]
            for role in "ny":
                by_status = np.column_stack([each[role] for each in counts])
                into.auxiliary[f"register_{role}"] = by_status.sum(axis=0)[None]
                if table is given.data:
                    into.survey[role] = by_status.sum(axis=1)


REGISTER = Need(
    "register",
    "each area's register rate, as a fraction in [0, 1]",
    check=lambda rate: (rate >= 0) & (rate <= 1),
)
_SURVEY = "with `register_y`, a national survey's counts by register status: n1, y1, n2, y2"
NEEDS = [REGISTER, _CountsByStatus("register_n", _SURVEY, ("status",), optional=True)]
