"""Tables as statistical offices publish them: with totals, and with marks for missing numbers."""

import subprocess
import sys

import pandas as pd
import pytest

import simstudy
from tests.userdata.test_estimate import parsed

CLEAN = "code,area,n,y\n01,Oslo,50,10\n02,Bergen,40,20\n03,Hamar,30,3\n04,Molde,20,9\n"
WITH_TOTAL = CLEAN + ",Total,140,42\n"


@pytest.fixture
def estimate(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(contents, *flags):
        (tmp_path / "data.csv").write_text(contents, "utf-8")
        return cli("estimate", "data.csv", *flags)

    return call


@pytest.mark.parametrize("mark", ["..", "...", "\u2026", ":"])
def test_an_official_mark_for_a_missing_number_is_an_unsampled_area(estimate, mark):
    marked, blank = (estimate(f"{CLEAN}05,Utsira,{m},{m}\n", "-m", "eb") for m in (mark, ""))
    assert marked.out == blank.out
    assert parsed(marked.out)["flags"].iloc[-1] == "unsampled"


@pytest.mark.parametrize(("area", "code"), [("area", 0), ("code", 2)])
def test_a_total_is_named_and_can_be_dropped(estimate, area, code):
    flags = "-m", "eb", "--area", area
    kept = estimate(WITH_TOTAL, *flags)
    assert kept.code == code
    assert "like a total" in kept.err and "--drop Total" in kept.err
    dropped = estimate(WITH_TOTAL, *flags, "--drop", "Total")
    assert "left out 1 row of 'Total'" in dropped.err and "Warning" not in dropped.err
    assert dropped.out == estimate(CLEAN, *flags).out != ""


def test_a_total_is_noticed_by_a_column_that_is_not_in_use(estimate):
    rows = "Norge,400,.2,.02", "a,100,.1,.03", "b,120,.3,.04", "c,80,.2,.04", "d,100,.25,.04"
    result = estimate("\n".join(["area,asked,direct,se", *rows]), "-m", "fay_herriot")
    assert "'Norge' looks like a total: its 'asked' is the sum" in " ".join(result.err.split())


def test_a_category_is_dropped_from_a_data_frame():
    cells = {"area": [*"aabb"], "category": ["x", "all"] * 2, "n": [5, 9, 4, 8], "y": 2}
    table = simstudy.estimate(pd.DataFrame(cells), "direct", category="category", drop="all")
    assert table["estimate"].tolist() == [2 / 5, 2 / 4]


@pytest.mark.parametrize(
    ("contents", "flags", "start"),
    [
        (WITH_TOTAL, "-m eb --drop total", "--drop: data.csv has no area or category 'total'"),
        ("area,n,y\na,5,1\n", "-m eb --drop a", "--drop leaves no row"),
        (CLEAN.replace("area", "town"), "-m eb", "data.csv has no column 'area'"),
        (CLEAN + "05,Moss,4,5\n", "-m eb", "data.csv, row 6"),
        (CLEAN, "-m nested_error", "nested_error: data.csv has no column 'value'"),
        (CLEAN, "", "Name an estimator"),
    ],
)
def test_an_error_starts_with_what_is_to_blame(estimate, contents, flags, start):
    result = estimate(contents, *flags.split())
    assert result.code == 2
    assert f"Error: {start}" in result.err


def test_advise_prints_a_warning_once_where_both_streams_meet(tmp_path):
    (tmp_path / "data.csv").write_text(WITH_TOTAL + ",Other,0,0\n")
    main = "from simstudy.cli import main; main()"
    flags = ["advise", "data.csv", "--drop", "Other", "--replicates", "10", "--jobs", "1"]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    done = subprocess.run([sys.executable, "-c", main, *flags], cwd=tmp_path, check=True, **streams)
    assert " ".join(done.stdout.split()).count("looks like a total") == 1
    assert "5 sampled areas" in done.stdout
    assert "looks like a total" in (tmp_path / "data_advice.html").read_text("utf-8")
