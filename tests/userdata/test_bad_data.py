"""Bad input exits with 2, says where and what to do, and loses nothing."""

import gzip
import os

import pandas as pd
import pytest

import simstudy

COUNTS = "area,n,y\nOslo,50,10\nBergen,40,20\nHamar,30,3\nMolde,20,9\n"
DIRECT = "area,direct,se\nOslo,1.5,0.1\nBergen,2.5,0.2\nHamar,0.5,0.3\nMolde,1,0.2\n"
UNITS = "area,value,weight\nOslo,1,2\nBergen,3,2\nBergen,4,2\n"
CELLS = "area,category,n,y\nOslo,a,5,1\nBergen,a,5,1\nBergen,b,5,1\n"


@pytest.fixture
def refusal(cli, tmp_path, monkeypatch):
    """The message for a file, after checking the exit code and that the old output is intact."""
    monkeypatch.chdir(tmp_path)

    def call(contents, *flags, method="direct", out="out.csv"):
        if contents is not None:
            data = contents if isinstance(contents, bytes) else contents.encode()
            (tmp_path / "data.csv").write_bytes(data)
        (tmp_path / "out.csv").write_text("earlier")
        result = cli("estimate", "data.csv", "--method", method, "-o", out, *flags)
        assert (result.code, result.out) == (2, "")
        assert (tmp_path / "out.csv").read_text() == "earlier"
        return result.err

    return call


@pytest.mark.parametrize(
    ("sound", "row", "cause"),
    [
        (COUNTS, "Bergen,40,41", "'y' is 41, which is above 'n', 40"),
        (COUNTS, "Bergen,forty,20", "'n' is 'forty', which is not a number"),
        (COUNTS, "Bergen,4_0,20", "not a number"),
        (COUNTS, "Bergen,#DIV/0!,20", "not a number"),
        (COUNTS, "Bergen,-40,20", "cannot be negative"),
        (COUNTS, "Bergen,40,-1", "cannot be negative"),
        (COUNTS, "Bergen,40,2.5", "whole number"),
        (COUNTS, "Bergen,40,", "'y' is missing"),
        (COUNTS, "Bergen,,20", "'n' is missing"),
        (COUNTS, "Bergen,1000000001,20", "at most 1,000,000,000"),
        (DIRECT, "Bergen,2.5,-0.2", "'se' is -0.2, but cannot be negative"),
        (DIRECT, "Bergen,2.5,", "'se' is missing"),
        (DIRECT, "Bergen,inf,0.2", "not a number"),
        (DIRECT, "Bergen,1e999,0.2", "not finite"),
        (DIRECT, 'Bergen,"2,5",0.2', "--decimal"),
        (UNITS, "Bergen,,2", "'value' is missing"),
        (UNITS, "Bergen,3,0", "'weight' must be positive"),
        (CELLS, "Bergen,,5,1", "'category' is blank"),
    ],
)
def test_a_bad_value_is_named_with_its_row_and_area(refusal, sound, row, cause):
    lines = sound.splitlines()
    message = refusal("\n".join([*lines[:2], row, *lines[3:]]))
    assert "data.csv, row 3 (area 'Bergen')" in message
    assert cause in message


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        (COUNTS + "Bergen,5,1\n", "row 6 (area 'Bergen'): the area is repeated from row 3"),
        (DIRECT + " Oslo ,5,1\n", "row 6 (area 'Oslo'): the area is repeated from row 2"),
        (CELLS + "Bergen,a,5,1\n", "row 5 (area 'Bergen'): the cell is repeated from row 3"),
        (COUNTS + ",5,1\n", "row 6: 'area' is blank"),
        (COUNTS + "Os, Hedmark,5,1\n", "row 6 ('Os') has 4 cells"),
        (COUNTS.replace("Bergen", '"Bergen'), "row 3: a quotation mark"),
        (COUNTS.replace("Bergen", '"Bergen').replace("Molde", '"Molde"'), "row 3: a quotation"),
        ("area,n,y,size\nOslo,50,10,49\n", "row 2 (area 'Oslo'): the area's sample, 50, is larger"),
        ("area;direct;se\nOslo;5%;1%\nOs;7;1%\n", "row 3 (area 'Os'): 'direct' has no % sign"),
        ("", "data.csv is empty"),
        ("\ufeff\n \n,,\n", "data.csv is empty"),
        ("area,n,y\n", "data.csv is empty below its header"),
        ("area,n,y\nOslo,0,0\n", "data.csv has no sampled area"),
        (COUNTS.replace("area", "place"), "no column 'area'; it has 'place', 'n', 'y'"),
        (COUNTS.replace(",n,", ",count,"), "--n COLUMN"),
        (COUNTS.replace(",y\n", ",cases\n"), "--y COLUMN"),
        (DIRECT.replace(",se", ",error"), "--se COLUMN"),
        ("area,n,y,y\nOslo,5,1,2\n", "has 2 columns 'y'"),
        (COUNTS.replace("Bergen", "Bergen\0"), "line 3 has a NUL"),
        (COUNTS.encode() + "Bodø,1,1\nÅs,1,1\n".encode() + b"Mj\xf8s,1,1", "line 8: the text is"),
        (gzip.compress(COUNTS.encode(), mtime=0), "data.csv is compressed"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "old Excel file"),
        (None, "data.csv cannot be read"),
    ],
)
def test_a_bad_file_is_refused(refusal, contents, cause):
    assert cause in refusal(contents)


@pytest.mark.parametrize(
    ("method", "flags", "cause"),
    [
        ("cebb", [], "Did you mean 'ceb'?"),
        ("fay_herriot:fitt=ml", [], "Did you mean 'fit'?"),
        ("fay_herriot:fit=mle", [], "'reml'"),
        ("fay_herriot:ml", [], "OPTION=VALUE"),
        ("fay_herriot:fit=ml,fit=reml", [], "set twice"),
        ("eb", ["--method", "eb"], "none twice"),
        ("eb", ["--size", "people"], "no column 'people'"),
        ("fay_herriot", ["--x", "income"], "no column 'income'"),
        ("eb", ["--level", "95"], "between 0 and 1"),
        ("eb", ["--seed", "-1"], "--seed"),
        ("eb", ["--suppress", "0"], "--suppress"),
        ("eb", ["--suppress", "0.2", "--bracket", "0.3"], "Swap them"),
        ("eb", ["--encoding", "klingon"], "--encoding klingon is not known"),
        ("eb", ["--encoding", "hex"], "--encoding hex is not known"),
        ("eb", ["--delimiter", "ab"], "--delimiter"),
        ("eb", ["--decimal", "dot"], "point or comma"),
        ("eb", ["--header-row", "9"], "row 9 is empty"),
        ("eb", ["--plugin", "absent.py"], "absent.py cannot be read"),
        ("eb", ["--frame", "absent.csv"], "absent.csv cannot be read"),
        ("eb", ["--table", "margins"], "NAME=FILE"),
    ],
)
def test_a_bad_flag_is_refused(refusal, method, flags, cause):
    assert cause in refusal(COUNTS, *flags, method=method)


def test_too_few_areas_are_refused(refusal):
    assert "at least" in refusal("area,n,y\nOslo,50,10\n", method="eb")
    assert "one category at a time: It needs at least" in refusal(CELLS, method="eb")


def test_the_data_are_never_written_over(refusal, tmp_path):
    assert "is an input" in refusal(COUNTS, out="./data.csv")
    assert (tmp_path / "data.csv").read_text() == COUNTS


def test_the_output_is_checked_before_the_data_are_read(refusal):
    assert "cannot be written" in refusal("", out="out.csv/inner.csv")


def test_a_label_sends_no_control_character_to_the_terminal(refusal):
    assert "\x1b" not in refusal(COUNTS + "\x1b[2J,5,6\n")


def test_a_file_past_the_limit_is_refused_unread(refusal, tmp_path):
    (tmp_path / "data.csv").write_text(COUNTS)
    os.truncate(tmp_path / "data.csv", 10**9 + 1)
    assert "larger than the limit of 1 GB" in refusal(None)


def test_areas_past_the_limit_are_refused(refusal, monkeypatch):
    monkeypatch.setattr("simstudy.io.given.MAX_AREAS", 3)
    assert "has 4 areas, and the limit is 3" in refusal(COUNTS)


def test_short_rows_under_a_vast_header_are_refused(refusal, monkeypatch):
    monkeypatch.setattr("simstudy.io.headers._MOST_ABSENT_CELLS", 10_000)
    assert "far shorter than the header" in refusal("area,n,y" + ",c" * 200 + "\na,1,1" * 100)


def test_python_raises_what_the_command_line_prints():
    data = pd.DataFrame({"area": ["a", "b"], "n": [5, 5], "y": [1, 6]})
    with pytest.raises(simstudy.InputError, match=r"row 2 \(area 'b'\): 'y' is 6"):
        simstudy.estimate(data, "direct")
    with pytest.raises(simstudy.InputError, match="DataFrame or a path"):
        simstudy.estimate([1, 2], "direct")
    with pytest.raises(simstudy.InputError, match="NAME:fit=VALUE"):
        simstudy.estimate(data, "fay_herriot", fit="ml")
