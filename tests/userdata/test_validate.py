import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from simstudy.methods.multivariate.closeness import Closeness
from simstudy.userdata.validation import ALL, validate
from tests.reference import registers as reference

EXAMPLES = Path(__file__).parents[2] / "examples" / "data"
RATES = EXAMPLES / "rates.csv"


def test_closeness_skips_empty_cells_and_true_zeros_and_counts_no_tie():
    truth = np.array([0.5, 0.2, 0.4, 0.0, 0.3])[None, :, None]
    direct = np.array([0.7, 0.1, 0.6, 0.0, np.nan])[None, :, None]
    estimate = np.array([0.6, 0.4, 0.6, 0.1, 0.3])[None, :, None]
    close = Closeness.of(estimate, direct, truth)
    assert (close.cells[0, -1], close.closer[0, -1]) == (3, 1)
    assert close.discrepancy[0, -1] == pytest.approx(100 / 50 + 400 / 20 + 400 / 40)
    assert close.direct_discrepancy[0, -1] == pytest.approx(400 / 50 + 100 / 20 + 400 / 40)


def plain_validation(data, kind, repeats, rng):
    """Each repeat's share of closer estimates and the two discrepancies, drawn person by person."""
    n, y, size = (data[name].to_numpy().reshape(-1, 3) for name in ("n", "y", "size"))
    counted = np.flatnonzero((n == size).all(axis=1))
    truth = (y / n)[counted]
    for _ in range(repeats):
        n2, y2 = n.copy(), y.copy()
        for i in counted:
            kinds = y[i] if kind == "composition" else np.r_[y[i], n[i] - y[i]]
            persons = np.repeat(np.arange(len(kinds)), kinds)
            drawn = np.bincount(rng.permutation(persons)[: round(len(persons) / 3)], minlength=6)
            y2[i] = drawn[:3]
            n2[i] = drawn.sum() if kind == "composition" else drawn[:3] + drawn[3:]
        sizes = n2, size, 1 - n2 / size
        if kind == "composition":
            estimate = reference.composition(y2, *(a[:, 0] for a in sizes))[0]
        else:
            estimate = reference.rates(y2, *sizes)[0]
        miss, direct = estimate[counted] - truth, (y2 / n2)[counted] - truth
        closer = np.mean(np.abs(miss) < np.abs(direct))
        yield closer, np.mean(100 * miss**2 / truth), np.mean(100 * direct**2 / truth)


@pytest.mark.parametrize("kind", ["rates", "composition"])
def test_it_agrees_with_a_plain_resampling_and_so_do_its_errors(kind):
    data = pd.read_csv(EXAMPLES / f"{kind}.csv")
    ours = validate(data, kind=kind, repeats=400).set_index("category").loc[ALL]
    plain = np.array(list(plain_validation(data, kind, 400, np.random.default_rng(1))))
    for name, values in zip(("closer", "discrepancy", "direct_discrepancy"), plain.T, strict=True):
        error = values.std(ddof=1) / 20
        assert ours[name] == pytest.approx(values.mean(), abs=4 * np.sqrt(2) * error)
        assert ours[f"{name}_mcse"] == pytest.approx(error, rel=0.25)


def test_all_methods_get_the_same_samples(cli):
    methods = "direct", "eb", "multivariate_shrinkage:strata=region"
    result = cli("validate", RATES, "--repeats", 20, *(f"--method={name}" for name in methods))
    assert "Resampled 15 of 40 areas" in result.err
    table = pd.read_csv(io.StringIO(result.out))
    assert list(table["category"]) == 3 * ["young", "middle", "old", ALL]
    assert (table.groupby("category")["direct_discrepancy"].nunique() == 1).all()
    direct = table[table["method"] == "direct"]
    assert (direct["closer"] == 0).all() and (direct["relative_mse"] == 1).all()


def test_the_order_of_the_rows_changes_nothing_but_the_seed_does():
    data = pd.read_csv(RATES)
    first, second, third = (
        validate(rows, repeats=5, seed=seed).set_index("category").sort_index()
        for rows, seed in ((data, 0), (data[::-1], 0), (data, 1))
    )
    pd.testing.assert_frame_equal(first, second)
    assert (first["discrepancy"] != third["discrepancy"]).all()


def test_a_tiny_fraction_leaves_empty_cells_out():
    row = validate(RATES, fraction=0.01, repeats=20).set_index("category").loc[ALL]
    assert 20 < row["cells"] < 45
    assert 0 < row["relative_mse"] < 1


@pytest.mark.parametrize(
    ("change", "flags", "message"),
    [
        (lambda d: d.drop(columns="size"), "", "population sizes"),
        (lambda d: d.assign(size=d["size"] + 1), "", "no area that was counted in full"),
        (lambda d: pd.concat([d, d[:1]]), "", "cell is repeated"),
        (lambda d: pd.read_csv(EXAMPLES / "composition.csv"), "", "--kind composition"),
        (lambda d: d, "--kind composition", "differs from that in row"),
        (lambda d: d, "--kind rates -m multivariate_shrinkage:kind=composition", "one kind"),
        (lambda d: d, "--fraction 1", "--fraction 1.0 is not allowed"),
        (lambda d: d, "--fraction 1e-9", "takes nobody"),
        (lambda d: d, "--repeats 0", "--repeats 0 is not allowed"),
        (lambda d: d, "-m dispree_area", "dispree_area"),
    ],
)
def test_bad_input_is_refused(cli, tmp_path, change, flags, message):
    change(pd.read_csv(RATES)).to_csv(tmp_path / "data.csv", index=False)
    result = cli("validate", tmp_path / "data.csv", *flags.split())
    assert result.code == 2
    assert message in result.err
