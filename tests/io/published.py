"""What the tests of published tables share."""

import re
import shlex

import pandas as pd

from tests.helpers import ROOT
from tests.userdata.test_estimate import parsed

FILES = ROOT / "tests" / "data" / "files"
AREAS = ["Askvik", "Birkeby", "Cedarholm", "Dalmoor", "Eikland", "Furuset"]
DIRECT, SE = [12.3, 18.0, 9.1, 15.5, 21.0, 11.2], [1.4, 2.2, 0.9, 1.8, 2.5, 1.1]
N, Y = [50, 20, 200, 30, 24, 90], [7, 5, 18, 6, 9, 10]
RATES = [y / n for y, n in zip(Y, N, strict=True)]


def lines(form):
    """A row for each of the six areas. `form` may name i, area, direct, se, n and y."""
    rows = enumerate(zip(AREAS, DIRECT, SE, N, Y, strict=True), 1)
    return "".join(
        form.format(i=i, area=area, direct=direct, se=se, n=n, y=y) + "\n"
        for i, (area, direct, se, n, y) in rows
    )


def table_of(result):
    assert result.code == 0, result.err
    return parsed(result.out)


def assert_same(result, expected):
    pd.testing.assert_frame_equal(table_of(result), table_of(expected), rtol=1e-7)


def warnings_of(result):
    return [line for line in result.err.splitlines() if line.startswith("Warning")]


def offered(message, start):
    """The flags that a message offers from `start` on, as a shell would take them."""
    sentence = re.split(r"\.(?:\s|$)| in place of ", message[message.rindex(start) :])[0]
    return shlex.split(sentence)
