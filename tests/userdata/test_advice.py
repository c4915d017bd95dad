"""`simstudy advise`, as a user meets it."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import simstudy

STATES = Path(simstudy.__file__).parent / "papers" / "data" / "judkins_liu_table2.csv"
QUICK = {"replicates": 10, "jobs": 1}
N = np.array([12, 40, 25, 0, 80, 9, 33, 150, 21, 60])
Y = np.array([1, 22, 4, 0, 30, 7, 5, 70, 11, 12])


def survey(**columns):
    count = len(next(iter(columns.values())))
    return pd.DataFrame({"area": [f"area {i:02}" for i in range(count)], **columns})


@pytest.fixture(scope="module")
def advice():
    return simstudy.advise(survey(n=N, y=Y), **QUICK)


def test_the_states_direct_range_is_too_wide_and_their_eb_range_too_narrow(cli, tmp_path):
    page = tmp_path / "states.html"
    result = cli("advise", STATES, "-o", page, "--replicates", 10, "--jobs", 1)
    words = " ".join(result.out.split())
    assert result.code == 0
    assert re.search(r"too wide with direct \(\+\d+%\)", words)
    assert re.search(r"too narrow with eb \(-\d+%\)", words)
    assert "Warning" not in words
    high = float(re.search(r"true range is about \S+ \(95% interval: \S+ to ([\d.]+)", words)[1])
    assert high < np.ptp(pd.read_csv(STATES, comment="#")["direct"])
    assert "too narrow with eb" in page.read_text("utf-8")


def test_the_study_has_the_surveys_own_sizes_and_runs_again_from_its_text(advice, tmp_path):
    assert advice.scenario["design"]["n"] == N[N > 0].tolist()
    assert advice.cube.sizes["superpopulation"] == 3
    (tmp_path / "advice.toml").write_text(advice.toml, "utf-8")
    xr.testing.assert_equal(simstudy.run(tmp_path / "advice.toml", jobs=1), advice.cube)


def test_the_advised_methods_give_the_same_estimates_through_estimate(advice):
    assert list(advice.best) == ["areas", "range", "distribution", "ranks", "intervals"]
    for method in map(advice.methods.get, set(advice.best.values())):
        own = advice.estimates[advice.estimates["method"] == method].reset_index(drop=True)
        pd.testing.assert_frame_equal(own, simstudy.estimate(survey(n=N, y=Y), method))
    assert "no sample in 1 of the 10 areas" in " ".join(advice.warnings)


def test_row_order_changes_nothing_and_the_seed_changes_the_study(advice):
    turned = simstudy.advise(survey(n=N, y=Y).iloc[::-1], **QUICK)
    assert str(turned) == str(advice)
    xr.testing.assert_equal(turned.cube, advice.cube)
    tables = (a.estimates.set_index(["method", "area"]).sort_index() for a in (turned, advice))
    pd.testing.assert_frame_equal(*tables)
    assert simstudy.advise(survey(n=N, y=Y), seed=1, **QUICK).true_range != advice.true_range


def test_data_without_visible_variation_get_a_plain_warning():
    flat = simstudy.advise(survey(direct=[-4.0, -5.0, -6.0, -5.5, -4.8], se=[2.0] * 5), **QUICK)
    assert "Warning: These data cannot tell the variation between areas from zero" in str(flat)
    assert flat.true_range.low == 0
    ranges = flat.summary.set_index("estimator")["range"]
    assert ranges["fay_herriot"] == pytest.approx(0)
    assert all(ranges[flat.best[aim]] > 0.01 for aim in ("range", "distribution", "ranks"))


def test_a_plugin_competes_and_all_three_files_are_written(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(
        "import simstudy\n@simstudy.estimator\ndef upside(sample):\n    return -sample.direct\n"
    )
    rows = "a;1,5;1\nb;-7;2\nc;12;1\nd;3;3\n=e;9;1\n"
    Path("my.csv").write_text(f"area;mean;se\n{rows}")
    flags = (
        "--direct mean --plugin mine.py --scenario s.toml --estimates e.csv --replicates 10 -j 1"
    )
    result = cli("advise", "my.csv", *flags.split())
    assert result.code == 0
    assert "upside" in result.out.partition("The best")[0]
    # Its range is exactly the direct one, so for that aim alone it may tie.
    best = result.out.partition("The best")[2]
    assert "upside" not in re.sub(r"(?s)the range .*?the distribution", "", best)
    estimates = pd.read_csv("e.csv").query("method == 'upside'")
    assert estimates["estimate"].tolist() == [-1.5, 7, -12, -3, -9]
    assert estimates["area"].iloc[-1] == "'=e"
    assert "upside" in Path("my_advice.html").read_text("utf-8")
    assert "upside" in simstudy.run("s.toml", jobs=1, overrides={"populations": 2})["estimator"]


def test_a_row_of_totals_is_named_in_the_advice_too():
    data = survey(n=[*N, N.sum()], y=[*Y, Y.sum()]).replace("area 10", "Total")
    with pytest.warns(UserWarning, match="Total"):
        assert "Total" in simstudy.advise(data, **QUICK).warnings[0]


def test_an_area_that_was_counted_in_full_is_not_shrunk():
    data = survey(n=N + 5, y=Y, size=(N + 5) * np.array([1] + [3] * 9))
    finite = simstudy.advise(data, **QUICK)
    table = finite.estimates.set_index(["method", "area"])["estimate"]
    assert table[finite.methods[finite.best["areas"]], "area 00"] == pytest.approx(1 / 17)
    assert finite.scenario["design"]["se"][0] == 0


def test_percentages_with_their_own_errors_are_advised_as_their_counts_are(advice):
    n, rates = N[N > 0], Y[N > 0] / N[N > 0]
    data = survey(n=n, direct=100 * rates, se=100 * np.sqrt(rates * (1 - rates) / (n - 1)))
    percent = simstudy.advise(data, **QUICK)
    assert "look like proportions" in " ".join(percent.warnings)
    np.testing.assert_allclose(percent.true_range, 100 * np.array(advice.true_range), rtol=0.06)
    flags = percent.estimates.query("method == 'fay_herriot'")["flags"]
    assert flags.str.contains("smoothed_variance").all()


GOOD = "a,10,1\nb,10,2\nc,10,3\nd,10,9\n"


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        (f"area,n,y\n{GOOD}a,5,1\n", [], ["row 6", "'a'", "repeated"]),
        (f"area,n,y\n{GOOD}e,5,6\n", [], ["row 6", "'e'", "above"]),
        (f"area,n,y\n{GOOD}e,five,1\n", [], ["row 6", "'e'", "five"]),
        (f"area,direct,se\n{GOOD}e,5,-1\n", [], ["row 6", "'e'", "se"]),
        ("", [], ["empty"]),
        ("area,n,y\na,10,1\nb,10,2\nc,0,0\nd,10,3\n", [], ["fewer than 4", "there are 3"]),
        ("area,direct,se\na,1,0\nb,2,0\nc,3,0\nd,4,0\n", [], ["No standard error is above"]),
        ("area,n,y,size\na,5,1,5\nb,5,2,5\nc,5,3,5\nd,5,4,5\n", [], ["whole area"]),
        (f"area,n,y\n{GOOD}", ["--level", "95"], ["--level", "between 0 and 1"]),
        (f"area,n,y\n{GOOD}", ["--seed", "-1"], ["--seed"]),
        (f"area,n,y\n{GOOD}", ["--replicates", "1"], ["10 or more"]),
        (f"area,n,y\n{GOOD}", ["--method", "cebb"], ["Did you mean 'ceb'"]),
        (f"area,n,y\n{GOOD}", ["--plugin", "absent.py"], ["absent.py"]),
        (f"area,n,y\n{GOOD}", ["-o", "data.csv"], ["is an input"]),
        (f"area,n,y\n{GOOD}", ["-o", "advice.pdf"], [".html"]),
        (f"area,n,y\n{GOOD}", ["-o", "a.html", "--scenario", "a.html"], ["its own name"]),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(cli, tmp_path, monkeypatch, text, flags, words):
    monkeypatch.chdir(tmp_path)
    Path("data.csv").write_text(text)
    result = cli("advise", "data.csv", *flags)
    assert (result.code, result.out) == (2, "")
    assert all(word.lower() in result.err.lower() for word in words), result.err
    assert [path.name for path in tmp_path.iterdir()] == ["data.csv"]
    assert Path("data.csv").read_text() == text
