"""The need of a map: which areas border on which."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from simstudy.core.parts.needs import Need, Supplied

if TYPE_CHECKING:
    from simstudy.io.given import Given
    from simstudy.io.labels import Labels
    from simstudy.io.table import Table


class Neighbours(Need):
    """`sample.auxiliary["neighbours"]`: 1 where two areas are neighbours, (replicate, area, area).

    It comes from the superpopulation, or from a table with the columns `area` and `neighbour`.
    """

    def __init__(self) -> None:
        super().__init__(
            "neighbours",
            "1 where two areas border on each other",
            ("area", "neighbour"),
            columns=(),
            remedy="Give a table with the columns area, neighbour: --table neighbours=FILE, or in "
            "a scenario tables.neighbours = \"FILE\". The superpopulation 'spatial' has its own.",
        )

    def read_table(
        self,
        given: "Given",
        table: "Table",
        known: "Mapping[str, Labels]",
        home: str,
        into: Supplied,
    ) -> None:
        """From a row for each link."""
        from simstudy.io.edge_lists import read_links

        into.auxiliary[self.name] = table.once(
            ("links", tuple(known["area"].names)),
            lambda: read_links(given, table, known["area"], home),
        )[None]
