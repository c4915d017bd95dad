"""The report of a cube, read as text. test_browser.py opens it."""

import html
import re
import tomllib

import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import simstudy
from simstudy.display.report import report
from simstudy.io.toml_text import to_toml
from tests.display.studies import BASE, MARKUP, cube, saved


@pytest.mark.parametrize(
    ("name", "pictures", "rows"),
    [
        ("reference", 2, [9, 9]),
        ("kept intervals", 5, [3, 36, 36]),
        ("nothing applies", 0, [1]),
    ],
)
def test_each_measure_has_its_figures_and_table(name, pictures, rows):
    page = report(cube(name))
    assert page.count('<img src="data:image/png') == pictures
    assert [body.count("<tr><td") for body in page.split("<tbody>")[1:]] == rows


@pytest.mark.parametrize("name", ["markup", "excluded"])
def test_the_scenario_in_the_page_gives_the_same_cube_again(cli, tmp_path, name):
    assert cli("report", saved(name, tmp_path), "-o", tmp_path / "page.html").code == 0
    page = (tmp_path / "page.html").read_text("utf-8")
    text = html.unescape(re.search(r'<pre id="scenario"[^>]*>(.*?)</pre>', page, re.DOTALL)[1])
    (tmp_path / "again.toml").write_text(text, "utf-8")
    xr.testing.assert_equal(simstudy.run(tmp_path / "again.toml", jobs=1), cube(name))
    assert "folder" not in text
    assert MARKUP not in page
    assert page.count("<script>") == 1


def test_failures_are_counted_and_explained(tmp_path):
    (tmp_path / "fragile.py").write_text(
        "import simstudy\n"
        "@simstudy.estimator\n"
        "def fragile(sample):\n"
        "    if (sample.direct[:, 0] > 0.4).any():\n"
        "        raise ValueError('<too> high')\n"
        "    return sample.direct\n"
    )
    failing = {"plugins": [str(tmp_path / "fragile.py")], "estimators": ["direct", "fragile"]}
    results = simstudy.run(BASE | failing, jobs=1)
    failures, page = int(results["failures"].sum()), report(results)
    assert 0 < failures < 40
    assert f"Failed replicates are left out: fragile {failures} of 40." in page
    assert "&lt;too&gt; high" in page


def test_a_huge_table_is_thinned_and_says_so():
    wide = (
        cube("long axis").isel(estimator=[0, 1, 2] * 4).assign_coords(estimator=[*"abcdefghijkl"])
    )
    page = report(wide)
    assert page.count("<tr>") <= 4001
    assert "prints all 6,000 rows" in page


_SCALARS = st.text() | st.booleans() | st.integers() | st.floats(allow_nan=False)
_INNER = _SCALARS | st.lists(_SCALARS)
_VALUES = _INNER | st.dictionaries(st.text(), _INNER, max_size=3)


@given(st.dictionaries(st.text(), _VALUES, max_size=3))
def test_a_scenarios_text_reads_back_as_it_was(scenario):
    assert tomllib.loads(to_toml(scenario)) == scenario
