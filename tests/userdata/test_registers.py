"""DISPREE and multivariate shrinkage on a user's files, and in a user's study."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy.core.errors import SimstudyWarning
from tests.reference import registers as reference

EXAMPLES = Path(__file__).parents[2] / "examples" / "data"
SURVEY = ["n1", "y1", "n2", "y2"]
ASSUMED = "dispersion=0.00235,r=0.9"
SYNTHETIC = "dispree_synthetic:dispersion=0.00235"


def example(name):
    return pd.read_csv(EXAMPLES / f"{name}.csv")


def test_dispree_on_the_example_matches_the_formulas():
    data = example("register")
    n1, y1, n2, y2 = data[SURVEY].sum()
    q, size = data["register"].to_numpy(), data["size"].to_numpy()
    synthetic = q * y1 / n1 + (1 - q) * y2 / n2
    table = simstudy.estimate(data, SYNTHETIC)
    np.testing.assert_allclose(table["estimate"], synthetic)
    np.testing.assert_allclose(table["se"], np.sqrt(0.00235 - synthetic.var()))
    assert (table["flags"] == "").all()

    listed = np.repeat([1, 1, 0, 0], [y1, n1 - y1, y2, n2 - y2])
    rho = np.corrcoef(listed, np.repeat([1, 0, 1, 0], [y1, n1 - y1, y2, n2 - y2]))[0, 1]
    expected = reference.dispree_components(q, size, synthetic.mean(), 0.00235, 0.9, rho)
    table = simstudy.estimate(data, f"dispree_components:{ASSUMED}")
    np.testing.assert_allclose(table[["estimate", "se"]].T, expected[:2])


def test_the_survey_may_be_national_totals_and_the_register_in_a_frame():
    data = example("register")
    expected = simstudy.estimate(data, SYNTHETIC)
    totals = {"survey": data[SURVEY].sum().to_frame().T}
    renamed = data[["area", "register"]].rename(columns={"register": "q"})
    national = simstudy.estimate(renamed, SYNTHETIC, tables=totals, columns={"register": "q"})
    framed = simstudy.estimate(data[["area", *SURVEY]], SYNTHETIC, frame=data[["area", "register"]])
    pd.testing.assert_frame_equal(national, expected)
    pd.testing.assert_frame_equal(framed, expected)


def test_with_a_mean_no_survey_is_needed_and_a_covariate_gives_the_shape():
    data = example("register")[["area", "register", "size"]]
    method = f"dispree_finite:{ASSUMED},mean=0.6,targets=covariate"
    table = simstudy.estimate(data, method, x="size")
    size = np.sort(data["size"])
    expected = 0.6 + np.sqrt(0.00235) * (size - size.mean()) / size.std()
    order = np.lexsort((table["estimate"], data["register"]))  # Two register rates are tied.
    np.testing.assert_allclose(table["estimate"][order], expected)
    backwards = simstudy.estimate(data[::-1], method, x="size")
    pd.testing.assert_frame_equal(backwards[::-1].reset_index(drop=True), table)


def test_an_enumerated_area_keeps_its_rate():
    data = example("register")
    data.loc[0, ["n", "y"]] = data["size"][0], 100
    row = simstudy.estimate(data, f"dispree_area:{ASSUMED}").iloc[0]
    assert (row["estimate"], row["se"], row["flags"]) == (100 / data["size"][0], 0, "enumerated")


def test_edge_cases_are_flagged():
    data = example("register")
    table = simstudy.estimate(data, "dispree_synthetic:dispersion=0.001")
    assert table["estimate"].notna().all() and table["lower"].isna().all()
    assert (table["flags"] == "undefined_interval").all()
    with pytest.warns(SimstudyWarning, match="no estimate"):
        table = simstudy.estimate(data.assign(n2=0, y2=0), SYNTHETIC)
    assert table["flags"].str.contains("empty_post_stratum").all()


@pytest.mark.parametrize("kind", ["rates", "composition"])
def test_shrinkage_on_the_example_matches_the_formulas(kind):
    data = example(kind)
    y, n, size = (data[name].to_numpy().reshape(-1, 3) for name in ("y", "n", "size"))
    sizes = [a if kind == "rates" else a[:, 0] for a in (n, size, 1 - n / size)]
    values, emse = getattr(reference, kind)(y, *sizes)[:2]
    table = simstudy.estimate(data, f"multivariate_shrinkage:kind={kind}", bracket=0.2)
    se = np.sqrt(np.diagonal(emse, 0, 1, 2))
    np.testing.assert_allclose(table[["estimate", "se"]].T, [values.ravel(), se.ravel()], atol=1e-9)
    assert list(table["flags"].str.contains("bracketed")) == list((se > 0.2 * values).ravel())


def test_strata_are_named_by_their_labels():
    data, method = example("rates"), "multivariate_shrinkage:strata=region"
    table, coast = simstudy.estimate(data, method), data["region"] == "coast"
    alone = simstudy.estimate(data[coast], "multivariate_shrinkage")
    np.testing.assert_allclose(table["estimate"][coast], alone["estimate"])
    assert "national in coast" in table.attrs[method]


def test_standard_errors_that_are_not_used_draw_a_warning():
    data = example("rates")
    estimates = data.assign(direct=data["y"] / data["n"], se=0.01).drop(columns="y")
    with pytest.warns(SimstudyWarning, match="does not use 'se'"):
        table = simstudy.estimate(estimates, "multivariate_shrinkage")
    np.testing.assert_allclose(table["se"], simstudy.estimate(data, "multivariate_shrinkage")["se"])


def spoiled(name, row, column, value):
    data = example(name)
    data.loc[row, column] = value
    return data


@pytest.mark.parametrize(
    ("data", "method", "message"),
    [
        (spoiled("register", 2, "register", 62.0), SYNTHETIC, "(area 'M03'): 'register' is 62"),
        (spoiled("register", 2, "y1", 999), SYNTHETIC, "(area 'M03'): 'y1' is 999"),
        (spoiled("register", 2, "area", "M01"), SYNTHETIC, "area is repeated"),
        (example("register").drop(columns="y2"), SYNTHETIC, "no column 'y2'"),
        (example("register").drop(columns=SURVEY), SYNTHETIC, "n1, y1, n2 and y2"),
        (example("register"), "dispree_area:r=0.9", "It needs `dispersion`"),
        (example("register"), "dispree_area:dispersion=0.002,r=1.1", "r = 1.1"),
        (example("rates"), SYNTHETIC, "area is repeated"),
        (spoiled("rates", 3, "y", 9999), "multivariate_shrinkage", "(area 'M02')"),
        (spoiled("rates", 4, "category", "young"), "multivariate_shrinkage", "cell is repeated"),
        (example("rates"), f"multivariate_shrinkage:strata={[1, 2] * 20}", "cannot be a list"),
        (
            example("rates").assign(k=np.repeat([0.1] + 39 * [0.0], 3) * 30),
            "multivariate_shrinkage:variance_reduction=k",
            "does not in area 'M01'",
        ),
        (spoiled("rates", 3, "region", ""), "multivariate_shrinkage:strata=region", "'M02'"),
        (
            spoiled("composition", 3, "y", 0),
            "multivariate_shrinkage:kind=composition",
            "(area 'M02'): the area's counts add up to",
        ),
    ],
)
def test_bad_input_is_refused(cli, tmp_path, data, method, message):
    data.to_csv(tmp_path / "data.csv", index=False)
    result = cli("estimate", tmp_path / "data.csv", "--method", method)
    assert result.code == 2
    assert message in result.err


def test_a_study_counts_missing_intervals_and_can_sample_the_registers_persons():
    study = {
        "seed": 1,
        "populations": 10,
        "samples": 2,
        "estimators": [{"use": "dispree_synthetic"}],
        "measures": ["rmse", "coverage"],
        "superpopulation": {"use": "register", "areas": 40, "persons": True},
        "design": {"use": "srs", "fraction": 0.05},
        "grid": {"estimators.dispersion": [0.0005, 0.00235]},
    }
    cube = simstudy.run(study, jobs=1).squeeze()
    assert list(cube["undefined_intervals"]) == [20, 0]
    assert list(cube["failures"]) == [0, 0]
    assert np.isnan(cube["coverage"][0]) and cube["coverage"][1] > 0.95
