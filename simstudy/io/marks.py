"""What official tables put in place of a number, or beside it: marks, codes and footnotes."""

import re
import shlex
from collections.abc import Iterable

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.io.cells import printable
from simstudy.io.numerals import MISSING

_MARK = re.compile(
    r"[-\u2013\u2014]{1,3}|\*{1,5}|\.{4,}|[xn/#!~†‡]|\[[a-z]{1,2}\]|\([a-z]{1,2}\)"
    r"|\.[a-z]|: ?[a-z]{1,3}"  # Stata's and SAS's .a, and Eurostat's colon with a flag
    r"|#?n/a|n\.?[adp]\.?|<na>|nan|#null!|null|missing|suppressed|unreliable|withheld|confidential"
    r"|no data|(data )?not (available|applicable|reported|published)|unavailable",
    re.I,
)
_NIL = re.compile(r"[-\u2013\u2014]+|\(Z\)")
_FOOTNOTE = re.compile(r"(?<=[\d%])( ?[*†‡]+| [bdeprsu]{1,3}| ?\[[a-z]\]| \(unreliable\))$", re.I)
PLUS_MINUS = re.compile(r"^(±|\+/-) ?")
NO_ANSWER = re.compile(r"refus|do(n.?t| not) know|missing|not (applicable|asked)|no answer", re.I)


_NINES = [float(f"{'9' * k}{end}") for k in range(1, 12) for end in ("7", "8", "9", "9.9", "9.99")]
_REPEATS = {d: [float(str(d) * k) for k in range(3 - (d > 6), 13)] for d in range(1, 10)}
_HIGH = np.array([*_NINES, *_REPEATS[7], *_REPEATS[8]])
_LOW = -np.array([7, 8, 9, *_NINES, *(code for codes in _REPEATS.values() for code in codes)])
# A code is at least this many times as far from zero as any real value.
_GAP = 4


def is_mark(text: str) -> bool:
    """Whether `text` stands for a missing number."""
    return text in MISSING or bool(_MARK.fullmatch(text))


def may_be_zero(text: str) -> bool:
    """Whether some offices write this mark for a count of none."""
    return bool(_NIL.fullmatch(text))


def without_footnote(text: str) -> str:
    """A number without the sign or letter that follows it, as in `12.3*` or Eurostat's `12.3 e`."""
    return _FOOTNOTE.sub("", text)


def coded(values: Array, counts: bool = False) -> Array:
    """Which values look like codes for no value: 999 or -666666666, far from all the others."""
    suspect = np.isin(values, [*_LOW, *(_HIGH[_HIGH > 9000] if counts else _HIGH)])
    others = values[~suspect & ~np.isnan(values)]
    if not len(others):
        return np.asarray(suspect & (values < -1e5))
    answers = others[~np.isin(others, (7, 8, 9))]
    if not counts and len(answers) >= 10 and np.ptp(answers) and np.isin(answers, (0, 1, 2)).all():
        suspect, others = suspect | np.isin(values, (7, 8, 9)), np.minimum(answers, 1)
    codes, times = np.unique(values[suspect], return_counts=True)
    # A long code is hardly ever a real value, and nor is one that recurs beyond all the others.
    gap = np.where(np.abs(codes) > 1e5, 1, np.where(times > 2, _GAP / 2, _GAP))
    far = np.abs(codes) > gap * np.abs(others).max()
    # Beside values that are never negative, -9 and -99 need no gap.
    return np.isin(values, codes[far | (others.min() >= 0) & (codes <= -9)])


def flags_for(flag: str, texts: Iterable[str]) -> str:
    """A flag once for each text, ready to paste into a shell."""
    return " ".join(f"{flag} {shlex.quote(printable(text))}" for text in texts)
