"""The report's remarks on estimated MSEs, checked where the models are true."""

from math import inf

from simstudy.papers.fidelity import Row, findings
from simstudy.papers.output import Output, tabulated

# An estimated MSE within this share of the true one counts as unbiased.
_UNBIASED = (-0.05, 0.05)


def reproduce(output: Output) -> list[Row]:
    """A table for each kind of model, and the findings at equal sampling and area variances."""
    names = "zhang_smarest_area_errors", "zhang_smarest_unit_errors"
    cubes = areas, units = [output.study(name) for name in names]
    for name, cube in zip(names, cubes, strict=True):
        measures = [f"{measure}" for measure in cube if f"{measure}_mcse" in cube]
        output.table(name, tabulated(cube, measures))
    bias = areas["mse_bias"].sel(se="equal").to_series()
    own_model = units["mse_bias"].sel(estimator="linare", superpopulation="class_slopes").item()
    stated = {
        "Fay-Herriot: the plug-in MSE is too small": (bias["plug_in"], (-inf, _UNBIASED[0])),
        "Fay-Herriot: Prasad and Rao's term mends it": (bias["prasad_rao"], _UNBIASED),
        "LINARE: the corrected MSE holds under its model": (own_model, _UNBIASED),
    }
    return findings(stated, "{} (relative bias)")
