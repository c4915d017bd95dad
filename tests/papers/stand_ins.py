"""Reproducing a paper with fewer realisations, and reading what it wrote."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import simstudy
from simstudy.papers.output import Output, scenario

PLACE = ["item", "row", "column"]


@dataclass(frozen=True)
class Fewer(Output):
    """Runs a `share` of each study's populations."""

    share: float = 1.0

    def study(self, name):
        study = scenario(name)
        return simstudy.run(
            study | {"populations": round(self.share * study["populations"])}, jobs=1
        )


def written(folder, pattern):
    tables = [pd.read_csv(path) for path in sorted((folder / "results").glob(pattern))]
    return pd.concat(tables).fillna({"row": "", "column": ""}).set_index(PLACE).sort_index()


def z_scores(ours, reference, realisations, digits):
    """Differences of means in standard errors. The reference's comes from its 95% band."""
    error = (reference["hi"] - reference["lo"]).to_numpy() / 3.92 / np.sqrt(realisations)
    gap = ours["ours"].to_numpy() - reference["mean"].to_numpy()
    beyond_rounding = np.sign(gap) * np.maximum(np.abs(gap) - 0.5 * 10.0**-digits, 0)
    return pd.Series(beyond_rounding / np.hypot(error, ours["mcse"].to_numpy()), ours.index)
