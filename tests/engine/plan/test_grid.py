import json

import numpy as np
import pytest
import xarray as xr

import simstudy
from tests.helpers import assert_same_bits, scenario, write_scenario


def run(**changes):
    return simstudy.run(scenario(**changes), jobs=1)


def test_generated_values_can_be_selected_as_written():
    ranges = {
        "rho": {"from": 0.005, "to": 0.125, "count": 25},
        "n": {"from": 10, "to": 1000, "count": 3, "scale": "log"},
    }
    cube = run(grid=ranges, populations=2)
    assert cube["rmse"].dims == ("rho", "n", "estimator")
    assert list(cube["n"]) == [10, 100, 1000]
    alone = run(populations=2, design={"use": "binomial", "n": 100})
    assert_same_bits(cube.sel(rho=0.05, n=100, drop=True), alone)


def test_zipped_axes_make_one_dimension():
    cube = run(grid={"rho": [0.01, 0.05], "n": [80, 20], "zip": [["rho", "n"]]})
    assert cube["rmse"].shape == (2, 2) and list(cube["n"]) == [80, 20]
    assert_same_bits(cube.sel(rho=0.05).drop_vars(["rho", "n"]), run())


def test_an_excluded_cell_is_nan_and_is_never_drawn():
    grid = {"superpopulation": ["truncated_normal", "beta"], "rho": [0.05, 0.6]}
    cube = run(grid=grid | {"exclude": [{"superpopulation": "truncated_normal", "rho": 0.6}]})
    assert (cube["replicates"].values[..., 0] == [[100, 0], [100, 100]]).all()
    assert (cube["rmse"].isnull() == (cube["replicates"] == 0)).all()


def test_named_values_become_coordinates():
    skewed = {"rule": "lognormal", "mean": 20, "sd": 1.0}
    cube = run(grid={"n": {"equal": 20, "skewed": skewed}})
    assert_same_bits(cube.sel(n="skewed", drop=True), run(design={"use": "binomial", "n": skewed}))


@pytest.mark.parametrize("key", ["ceb.known", "estimators.known"])
def test_an_estimators_option_is_an_axis(key):
    cube = run(grid={key: [False, True]})
    known = run(estimators=["direct", {"use": "ceb", "known": True}])
    assert_same_bits(cube.isel({key: 1}, drop=True), known)
    assert_same_bits(cube.isel({key: 0}, drop=True), run())


def test_a_paired_difference_is_the_difference_with_a_smaller_error():
    cube = run(estimators=["eb", "ceb"], reference="eb")
    eb, ceb = (cube.sel(estimator=name) for name in ("eb", "ceb"))
    assert ceb["rmse_diff"].item() == pytest.approx((ceb["rmse"] - eb["rmse"]).item())
    assert 0 < ceb["rmse_diff_mcse"] < np.hypot(ceb["rmse_mcse"], eb["rmse_mcse"]) / 2
    assert eb["rmse_diff"] == eb["rmse_diff_mcse"] == 0


def test_plain_xarray_reads_the_cube_and_its_scenario_runs_again(tmp_path):
    grid = {"superpopulation": ["beta", "logit_normal"], "ceb.known": [False, True]}
    cube = simstudy.run(scenario(grid=grid, title="Blåbær"), out=tmp_path / "a.nc", jobs=1)
    with xr.open_dataset(tmp_path / "a.nc") as plain:
        assert_same_bits(plain, cube)
        assert plain.attrs["simstudy_format"] == 1
        assert_same_bits(simstudy.run(json.loads(plain.attrs["scenario"]), jobs=1), cube)


def test_run_writes_nothing_unless_asked_and_the_command_writes_name_nc(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = write_scenario(tmp_path)
    simstudy.run(path, jobs=1)
    assert list(tmp_path.iterdir()) == [path]
    result = cli("run", path, "--set", "populations=30", "--set", "n=9", "--set", "ceb.known=true")
    assert (result.code, result.out) == (0, "")
    estimators = ["direct", {"use": "ceb", "known": True}]
    expected = run(populations=30, design={"use": "binomial", "n": 9}, estimators=estimators)
    assert_same_bits(simstudy.load("study.nc"), expected)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_scenario_saved_on_windows_runs(tmp_path, encoding):
    path = write_scenario(tmp_path, title="Tromsø")
    path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    cube = simstudy.run(path, jobs=1)
    assert cube.attrs["title"] == "Tromsø"
    assert_same_bits(cube, run())
