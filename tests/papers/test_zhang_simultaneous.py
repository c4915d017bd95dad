import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simstudy
from simstudy.papers import zhang_simultaneous
from simstudy.papers.output import Output, published, scenario

# Means over 2,000 realisations of the stand-in, from separate NumPy code, for direct, EBLUP, EB,
# CEB, the best predictor and simultaneous.
NUMPY_MEANS = {
    ("employment", "rmse"): [0.1363, 0.1013, 0.0401, 0.0464, 0.0400, 0.0462],
    ("employment", "root_asde"): [0.1003, 0.0728, 0.0244, 0.0101, 0.0247, 0.0064],
    ("unemployment", "rmse"): [0.0426, 0.0220, 0.0093, 0.0111, 0.0092, 0.0111],
    ("unemployment", "root_asde"): [0.0359, 0.0190, 0.0066, 0.0040, 0.0065, 0.0021],
}
BETAS = {"employment": (69.41, 26.84), "unemployment": (4.472, 207.98)}


class Brief(Output):
    """Runs every study on few populations, and keeps the cubes in memory."""

    def study(self, name):
        populations = 4 if name.endswith("bootstrap") else 40
        return simstudy.run(scenario(name) | {"populations": populations}, jobs=1)


@pytest.fixture(scope="module")
def brief(tmp_path_factory):
    folder = tmp_path_factory.mktemp("zhang")
    for name in "results", "figures":
        (folder / name).mkdir()
    return folder, pd.DataFrame(zhang_simultaneous.reproduce(Brief(folder))).set_index("item")


def test_the_stand_ins_means_agree_with_separate_code():
    study = scenario("zhang_simultaneous_tables") | {"measures": ["rmse", "root_asde"]}
    cube = simstudy.run(study, jobs=1)
    for (rate, measure), expected in NUMPY_MEANS.items():
        draws = cube[f"{measure}_draws"].sel(superpopulation=rate).to_numpy()[..., 0]
        # Both sides have the same Monte Carlo error, and one is rounded.
        allowed = 3 * np.sqrt(2) * stats.sem(draws, axis=1) + 5e-5
        assert (np.abs(draws.mean(axis=1) - expected) < allowed).all()


@pytest.mark.parametrize("name", ["tables", "bootstrap"])
def test_the_scenarios_hold_the_two_fitted_betas(name):
    rates = scenario(f"zhang_simultaneous_{name}")["grid"]["superpopulation"]
    for rate, (a, b) in BETAS.items():
        moments = rates[rate]["mean"], rates[rate]["rho"]
        assert moments == pytest.approx((a / (a + b), 1 / (1 + a + b)), rel=1e-6)


def test_every_printed_number_has_a_row_and_fitted_ones_are_calibration(brief):
    rows = brief[1]
    tables = rows[rows.index.str.startswith("Table")]
    assert rows.index.is_unique
    assert np.isfinite(rows["ours"]).all()
    assert sorted(tables["published"]) == sorted(published("zhang_simultaneous")["value"])
    fitted = rows.index.str.contains("Table 1|Section 4.1|degenerate")
    assert ((rows["role"] == "calibration") == fitted).all()
    assert rows.loc["Table 2 unemployment: root ASDE, CEB", "published"] == 0.0065
    assert rows.loc["Table 4 employment: bootstrap, 0.975", "published"] == 0.958


def test_a_band_is_the_central_95_per_cent_and_the_rounding(brief):
    cube = Brief(brief[0]).study("zhang_simultaneous_tables")
    for rate, rounding in ("employment", 5e-4), ("unemployment", 5e-5):
        draws = cube["rmse_draws"].sel(superpopulation=rate, estimator="ceb").to_numpy()
        low, high = np.quantile(draws, [0.025, 0.975])
        row = brief[1].loc[f"Table 2 {rate}: root ASE, CEB", ["ours", "low", "high"]]
        assert list(row) == pytest.approx([draws.mean(), low - rounding, high + rounding])


def test_it_writes_its_figures_and_also_the_rows_that_our_copy_lacks(brief):
    folder = brief[0]
    table = pd.read_csv(folder / "results" / "zhang_simultaneous_table3.csv")
    assert (len(table), table["published"].count(), table["ours"].count()) == (120, 90, 120)
    for name in "figure1", "bands":
        assert (folder / "figures" / f"zhang_simultaneous_{name}.png").stat().st_size > 20_000
