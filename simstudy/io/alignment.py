"""Text whose cells are parted by spaces, in which only its place shows that a cell is blank."""

import itertools
import re
from collections.abc import Iterable, Iterator

_CELL = re.compile(r'(?:"[^"]*")+|[^ \n]+')


class Alignment:
    """Where each column lies, as the header and the first full rows show it."""

    def __init__(self, head: Iterable[str], width: int) -> None:
        self.width, self._line = width, ""
        full = [spans for spans in map(_spans, head) if len(spans) == width]
        spans = [(min(a for a, _ in c), max(b for _, b in c)) for c in zip(*full, strict=True)]
        apart = all(left[1] <= right[0] for left, right in itertools.pairwise(spans))
        self.spans = spans if apart else []

    def watch(self, lines: Iterable[str]) -> Iterator[str]:
        """The lines, of which the last is kept for `mend`."""
        for self._line in lines:
            yield self._line

    def mend(self, row: list[str]) -> bool:
        """Move the cells of the last line to their columns. False if that cannot be done."""
        if len(row) >= self.width and row[self.width - 1]:
            return True
        line, spans = self._line.rstrip("\n"), _spans(self._line)
        if not 1 < len(spans) < self.width or not (line[0] == " " or "  " in line.rstrip()):
            return True
        under = [[i for i, (a, b) in enumerate(self.spans) if a < z and y < b] for y, z in spans]
        places = [columns[0] for columns in under if len(columns) == 1]
        if len(set(places)) < len(spans):
            # Without padding, each further space is a blank cell.
            gaps = [b[0] - a[1] for a, b in itertools.pairwise([(0, 0), *spans])]
            places = list(itertools.accumulate(gaps))
            if places[-1] + len(line) - spans[-1][1] != self.width - 1:
                return False
        cells = dict(zip(places, row, strict=False))
        row[:] = [cells.get(i, "") for i in range(self.width)]
        return True


def _spans(line: str) -> list[tuple[int, int]]:
    return [cell.span() for cell in _CELL.finditer(line)]
