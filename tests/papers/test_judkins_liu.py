import numpy as np
import pandas as pd

import simstudy
from simstudy.papers.output import scenario


def test_simulated_cells_agree_with_separate_numpy_code(data):
    reference = pd.read_csv(data / "judkins_liu_cells.csv")
    for (rho, n), rows in reference.groupby(["rho", "n"]):
        study = scenario("judkins_liu_rho") | {"populations": 5000, "samples": 10}
        cube = simstudy.run(study | {"grid": {"rho": [rho], "n": [n]}}, jobs=1).squeeze()
        ours = cube.sel(estimator=list(rows["estimator"]))
        for measure in "range_bias", "range_rmse":
            error = np.hypot(ours[f"{measure}_mcse"].values, rows[f"{measure}_mcse"])
            assert (abs(ours[measure].values - rows[measure]) < 4 * error + 5e-5).all(), (rho, n)


def test_reproduce_writes_the_figures_and_tables_and_reports_its_misses(cli, tmp_path):
    """With a second paper beside it, in another process."""
    assert cli("reproduce", "judkins_liu", "zhang_dispree", "--out", tmp_path, "-j", 2).code == 0
    cube = simstudy.load(tmp_path / "results" / "judkins_liu_n.nc")
    assert cube["replicates"].shape == (500, 7) and (cube["replicates"] == 20_000).all()
    for name in "figure1", "figure2":
        assert (tmp_path / "figures" / f"judkins_liu_{name}.png").read_bytes()[1:4] == b"PNG"
    table = pd.read_csv(tmp_path / "results" / "fidelity.csv").set_index("item")
    assert set(table["paper"]) == {"judkins_liu", "zhang_dispree"}
    for pattern, count in (": formula$", 70), (r"^Table 2, [A-Z]{2}: C?EB$", 102):
        assert table.filter(regex=pattern, axis=0)["agrees"].sum() == count
    assert not table.filter(like="ST moves toward direct", axis=0)["agrees"].item()
