"""The report's remarks on estimated MSEs, checked where the models are true."""

from math import inf

from simstudy.papers.fidelity import Row, finding
from simstudy.papers.output import Output

# An estimated MSE within this share of the true one counts as unbiased.
_UNBIASED = 0.05


def reproduce(output: Output) -> list[Row]:
    """A table for each kind of model, and the findings at equal sampling and area variances."""
    names = "zhang_smarest_area_errors", "zhang_smarest_unit_errors"
    cubes = areas, units = [output.study(name) for name in names]
    for name, cube in zip(names, cubes, strict=True):
        columns = [column for column in cube if f"{column}".removesuffix("_mcse") + "_mcse" in cube]
        output.table(name, cube[columns].to_dataframe().reset_index())
    bias = areas["mse_bias"].sel(se="equal").to_series()
    own_model = units["mse_bias"].sel(estimator="linare", superpopulation="class_slopes").item()
    stated = {
        "Fay-Herriot: the plug-in MSE is too small": (bias["plug_in"], -inf, -_UNBIASED),
        "Fay-Herriot: Prasad and Rao's term mends it": (bias["prasad_rao"], -_UNBIASED, _UNBIASED),
        "LINARE: the corrected MSE holds under its model": (own_model, -_UNBIASED, _UNBIASED),
    }
    return [finding(f"{text} (relative bias)", *figures) for text, figures in stated.items()]
