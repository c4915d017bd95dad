import h5netcdf
import numpy as np
import pytest
import xarray as xr

import simstudy
from tests.helpers import scenario

GRIDS = [
    {},
    {"grid": {"ceb.known": [False, True], "n": {"små": 5, "=two words": 9}}, "title": "Å ≤ 1"},
    {"grid": {"rho": [0.1, 0.1], "n": [5, 9], "zip": [["rho", "n"]], "mean": [0.2, 0.5]}},
    {"grid": {"rho": [0.1, 0.2], "n": [5, 9], "zip": [["rho", "n"]]}, "reference": "ceb"},
    {
        "measures": ["quantiles", {"use": "coverage", "per_area": True}, "quantile_coverage"],
        "groups": ["all", "unsampled"],
        "keep": "replicates",
    },
]


def described(path):
    with h5netcdf.File(path) as file:
        return {
            name: (each.dimensions, each.dtype, {k: str(v) for k, v in each.attrs.items()})
            for name, each in file.variables.items()
        }


@pytest.mark.parametrize("changes", GRIDS)
def test_a_cube_is_written_as_xarray_writes_it(tmp_path, changes):
    cube = simstudy.run(scenario(**changes), out=tmp_path / "ours.nc", jobs=1)
    cube.to_netcdf(tmp_path / "xarrays.nc", engine="h5netcdf")
    assert described(tmp_path / "ours.nc") == described(tmp_path / "xarrays.nc")
    with xr.open_dataset(tmp_path / "ours.nc") as opened:
        xr.testing.assert_identical(opened, cube)
        assert all(np.issubdtype(opened[name].dtype, np.number) for name in cube)
