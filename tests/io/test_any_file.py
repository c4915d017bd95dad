"""Whatever a file holds, the reader gives a table or a clear error."""

import contextlib
import csv
import io

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simstudy import estimate
from simstudy.core.errors import InputError
from simstudy.io.reading import Reading, read_table

pytestmark = pytest.mark.filterwarnings("ignore::simstudy.core.errors.SimstudyWarning")

SOUND = "area,n,y,size\nTromsø,1210,20,7600\nBodø,60,25,5200\nÅs,80,16,6700\nOslo,0,0,560\n"
PIECES = [*',;\t|"\n\r .-e%#=\0\x1a', "area", "n", "y", "sep=", "1", "000", "1e999", "NA", "Total"]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("any") / "data.csv"


@st.composite
def damaged(draw, sound, pieces):
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(sound)))
        sound = sound[:start] + draw(pieces) + sound[start + draw(st.integers(0, 5)) :]
    return sound


def workbook():
    file = io.BytesIO()
    pd.read_csv(io.StringIO(SOUND)).to_excel(file, index=False)
    return file.getvalue()


pieces, noise = st.sampled_from(PIECES), st.binary(max_size=4)
texts = damaged(SOUND, pieces) | st.lists(pieces, max_size=40).map("".join)
files = st.one_of(
    st.builds(str.encode, texts, st.sampled_from(ENCODINGS)),
    st.sampled_from(ENCODINGS).flatmap(lambda encoding: damaged(SOUND.encode(encoding), noise)),
    damaged(workbook(), noise),
    st.binary(max_size=60),
)


@contextlib.contextmanager
def clear_errors(path):
    try:
        yield
    except InputError as error:
        assert str(path) in str(error)
        assert str(error).endswith((".", "?"))


@settings(max_examples=300)
@given(files)
def test_any_file_gives_a_table_or_an_error_that_names_it(path, contents):
    path.write_bytes(contents)
    with clear_errors(path):
        table = read_table(path, expect=("n", "y"))
        assert {len(cells) for cells in table.cells} == {len(table)}
        for column in table.columns:
            for ask in table.is_numeric, table.codes, table.numbers:
                with clear_errors(path):
                    ask(column)
        assert len(estimate(path, "direct")) == len(table)


labels = st.text(st.characters(codec="utf-8", exclude_categories=["Cc"]), min_size=1, max_size=8)
rows = st.lists(st.tuples(labels.filter(str.strip), st.floats(-1e300, 1e300)), min_size=1)


@settings(max_examples=100)
@given(rows, st.sampled_from(",;\t"), st.sampled_from(".,"), st.sampled_from(ENCODINGS[:3]))
def test_what_the_csv_module_writes_is_read_back_exactly(path, rows, delimiter, mark, encoding):
    with path.open("w", encoding=encoding, newline="") as file:
        written = [(label, repr(value).replace(".", mark)) for label, value in rows]
        csv.writer(file, delimiter=delimiter).writerows([("area", "value"), *written])
    table = read_table(path, Reading(decimal=mark), expect=["value"])
    assert table.text("area").tolist() == [label.strip() for label, _ in rows]
    assert table.numbers("value").tolist() == [value for _, value in rows]
