import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy.core.errors import InputError, SimstudyWarning
from simstudy.userdata.planning import plan
from tests.reference import registers as reference

EXAMPLES = Path(__file__).parents[2] / "examples" / "data"
SIZES, CATEGORIES = EXAMPLES / "plan_sizes.csv", EXAMPLES / "plan_categories.csv"


def printed(result):
    assert result.code == 0, result.err
    return pd.read_csv(io.StringIO(result.out))


def test_one_rate_gives_the_closed_form(cli):
    table = printed(cli("plan", "--rate", 0.45, "--sd", 0.1, "--n", 25, "--n", 100, "--n", 0))
    u = 0.45 * 0.55 / np.array([25, 100])
    se = np.sqrt(u * 0.01 / (u + 0.01))
    np.testing.assert_allclose(table["direct_se"], [*np.sqrt(u), np.nan])
    np.testing.assert_allclose(table[["se", "cautious_se"]].T, 2 * [[*se, 0.1]])
    np.testing.assert_allclose(table["gain"], [*(1 - se / np.sqrt(u)), np.nan])
    np.testing.assert_allclose(table["equivalent_n"], np.array([25, 100, 0]) + 24.75)


def test_any_two_of_n_size_and_fraction_give_the_same_plan(cli, tmp_path):
    v = 0.9 * 0.45 * 0.55 / 25
    (tmp_path / "sizes.csv").write_text("area,n,fraction\n1,25,0.1\n")
    ways = "--n 25 --fraction 0.1", "--n 25 --size 250", "--size 250 --fraction 0.1"
    for sizes in [*map(str.split, ways), [tmp_path / "sizes.csv"]]:
        row = printed(cli("plan", "--rate", 0.45, "--sd", 0.1, *sizes)).iloc[0]
        expected = [250, 25, v**0.5, (v * 0.01 / (v + 0.01)) ** 0.5]
        assert row[["size", "n", "direct_se", "se"]].tolist() == pytest.approx(expected)


def test_fractions_registers_and_inflation_enter_the_variances(cli):
    flags = "--size 600 --size 900 --fraction 0.2 --variance-reduction 0.5 --inflation 2"
    table = printed(cli("plan", "--rate", 0.3, "--sd", 0.05, *flags.split()))
    size = np.array([600, 900])
    v = 0.5 * 0.8 * 0.21 / (0.2 * size)
    np.testing.assert_allclose(table["se"] ** 2, v * 0.005 / (v + 0.005))
    n = table["equivalent_n"]
    np.testing.assert_allclose(0.5 * (1 - n / size) * 0.21 / n, table["se"] ** 2)


def test_correlated_rates_match_the_matrix_formulas(cli):
    table = printed(cli("plan", SIZES, "--assume", CATEGORIES))
    areas = pd.read_csv(SIZES)
    p, sd = np.array([0.45, 0.82, 0.48]), np.array([0.09, 0.04, 0.09])
    sigma = np.array([[1, 0.5, 0.5], [0.5, 1, 0.7], [0.5, 0.7, 1]]) * np.outer(sd, sd)
    size, f = np.outer(areas["size"], [0.12, 0.73, 0.15]), areas[["fraction"]].to_numpy()
    w, c, r = size / size.sum(axis=0), (1 - f) / (f * size), p * (1 - p)
    var_p = w.T @ w * sigma + np.diag((w**2 * c).sum(axis=0) * (r - sd**2))
    v, weights = reference.diagonal(c * r), reference.diagonal(w)
    emse = reference.shrink(np.zeros(w.shape), p, sigma, v, weights, var_p)[1]
    assert list(table["category"][:3]) == ["young", "middle", "old"]
    np.testing.assert_allclose(table["se"] ** 2, np.diagonal(emse, 0, 1, 2).ravel(), atol=1e-14)
    assert (table["se"] <= table["cautious_se"]).all()


@pytest.mark.parametrize("kind", ["rates", "composition"])
def test_planning_a_survey_again_gives_its_own_standard_errors(kind):
    data = EXAMPLES / f"{kind}.csv"
    fitted = simstudy.estimate(data, f"multivariate_shrinkage:kind={kind}")
    planned = plan(data, previous=data, kind=kind)
    pd.testing.assert_frame_equal(planned[["area", "category"]], fitted[["area", "category"]])
    np.testing.assert_allclose(planned["se"], fitted["se"], rtol=1e-9)


def test_the_order_of_the_categories_only_reorders_the_plan():
    assumed = pd.read_csv(CATEGORIES)
    first, second = (plan(SIZES, assume=rows) for rows in (assumed, assumed[::-1]))
    assert list(second["category"][:3]) == ["old", "middle", "young"]
    first, second = (t.set_index(["area", "category"]).sort_index() for t in (first, second))
    pd.testing.assert_frame_equal(first, second)


def test_a_share_and_its_complement_are_planned_as_one_rate():
    sizes = pd.DataFrame({"area": ["a", "b", "c"], "n": [20, 50, 0]})
    two = pd.DataFrame({"category": ["x", "y"], "rate": [0.3, 0.7], "sd": 0.06})
    shares = plan(sizes, assume=two, kind="composition", correlation=-1)
    np.testing.assert_allclose(shares["se"], np.repeat(plan(sizes, assume=two[:1])["se"], 2))
    with pytest.warns(SimstudyWarning, match="moved the sd of 'x', 'y'"):
        plan(sizes, assume=two, kind="composition")


def test_without_spread_between_areas_the_national_rate_is_exact(cli):
    row = printed(cli("plan", "--rate", 0.3, "--sd", 0, "--n", 10)).iloc[0]
    assert (row["se"], row["gain"]) == (0, 1)
    assert np.isnan(row["equivalent_n"])


def test_a_category_may_be_named_like_a_column():
    assumed = pd.DataFrame({"category": ["rate", "x"], "rate": 0.3, "sd": 0.05, "share": 0.5})
    named = plan(SIZES, assume=assumed)
    np.testing.assert_allclose(named["se"][::2], named["se"][1::2])


def test_earlier_shares_that_are_taken_for_rates_draw_a_warning(cli):
    result = cli("plan", SIZES, "--previous", EXAMPLES / "composition.csv")
    assert "as in a composition" in result.err


def test_impossible_correlations_are_repaired_with_a_warning():
    assumed = pd.read_csv(CATEGORIES)[["category", "rate", "sd", "share"]]
    with pytest.warns(SimstudyWarning, match="No variables can have"):
        repaired = plan(SIZES, assume=assumed, correlation=-0.9)
    least = plan(SIZES, assume=assumed, correlation=-0.5)
    np.testing.assert_allclose(repaired["se"], least["se"], rtol=1e-6)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--n 20", "--rate and --sd, or --assume"),
        ("--rate 0.3 --sd 0.1", "Give the sizes once"),
        ("--rate 0.3 --n 20", "go together"),
        ("--rate 45 --sd 0.1 --n 20", "the rate is 45"),
        ("--rate 0.3 --sd 5 --n 20", "the sd is 5"),
        ("--rate 0.3 --sd nan --n 20", "'sd' is missing"),
        ("--rate 0.3 --sd 0.1 --n -1", "cannot be negative"),
        ("--rate 0.3 --sd 0.1 --n 30 --size 20", "larger than its population"),
        ("--rate 0.3 --sd 0.1 --size 20", "Add --fraction"),
        ("--rate 0.3 --sd 0.1 --n 20 --fraction 0", "give no population size"),
        ("--rate 0.3 --sd 0.1 --n 2 --size 20 --fraction 0.1", "Leave one out"),
        ("--rate 0.3 --sd 0.1 --size 20 --fraction 5", "--fraction 5.0 is not allowed"),
        ("--rate 0.3 --sd 0.1 --n 2 --correlation 1.5", "--correlation 1.5 is not allowed"),
        ("--rate 0.3 --sd 0.1 --n 2 --kind composition", "sum to 0.3"),
    ],
)
def test_bad_flags_are_refused(cli, flags, message):
    result = cli("plan", *flags.split())
    assert result.code == 2
    assert message in result.err


@pytest.mark.parametrize(
    ("sizes", "assumed", "message"),
    [
        ({"area": ["a", "a"]}, {}, "row 2 .* area is repeated"),
        ({"area": ["a", "a"], "category": "x"}, {}, "cell is repeated"),
        ({"category": ["x", "z"]}, {}, "has no category 'z'"),
        ({"category": "x"}, {}, "No area has a sample in category 'y'"),
        ({}, {"category": ["x", "x"]}, "category is repeated"),
        ({}, {"x": [1, 1.2], "y": [1.2, 1]}, "row 2: 'x' is 1.2, but must be at most 1"),
        ({}, {"x": [1, 0.2], "y": [0.3, 1]}, "0.3, but 0.2 the other way round"),
        ({}, {"x": [1, None], "y": [None, 1]}, "'x' with 'y' is blank"),
        ({}, {"share": None}, "the column 'share'"),
        ({"n": None}, {}, "needs sample sizes"),
    ],
)
def test_bad_tables_are_refused(sizes, assumed, message):
    def table(columns):
        return pd.DataFrame({name: cells for name, cells in columns.items() if cells is not None})

    sizes = table({"area": ["a", "b"], "n": 20} | sizes)
    assumed = table({"category": ["x", "y"], "rate": 0.3, "sd": 0.1, "share": 0.5} | assumed)
    with pytest.raises(InputError, match=message):
        plan(sizes, assume=assumed)
