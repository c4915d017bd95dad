"""Studies beyond the papers: the ensemble study, their open questions, and a real population."""

import xarray as xr

from simstudy.papers.fidelity import Row
from simstudy.papers.findings import california, figures
from simstudy.papers.output import Output, tabulated

_CHANGES = ["rmse_change", "root_asde_change"]


def write_ensemble(output: Output) -> list[Row]:
    """The ensemble study's table and figures. Nothing here is published, so there are no rows."""
    ensemble = _averaged(output.study("ensemble"))
    output.table("findings_ensemble", tabulated(ensemble, [*_CHANGES, "range_bias", "coverage"]))
    output.figure("findings_tradeoff", figures.tradeoff(ensemble))
    output.figure("findings_ensemble", figures.range_and_coverage(ensemble))
    return []


def write_others(output: Output) -> list[Row]:
    """A table and a figure for each other question."""
    ranges = output.study("findings_range")
    rare = _with_collapses(output.study("findings_rare"))
    covariates = _with_changes(output.study("findings_covariates"), "logit_normal")
    tables = {
        "range": tabulated(ranges, ["range_bias", "range_rmse", "range_rmse_diff"]),
        "rare": tabulated(rare, ["zeros", "range_bias", "collapsed", "boundary_rate", "coverage"]),
        "covariates": tabulated(covariates, ["root_asde", "rmse", *_CHANGES]),
    }
    for name, table in tables.items():
        output.table(f"findings_{name}", table)
    output.figure("findings_range", figures.adjusted_models(ranges))
    output.figure("findings_rare", figures.rare_events(rare))
    output.figure("findings_covariates", figures.covariates(covariates))
    california.write(output)
    return []


def relative_change(
    cube: xr.Dataset, measure: str, reference: str
) -> tuple[xr.DataArray, xr.DataArray]:
    """A measure over the reference estimator's, less 1, with its error by the delta method.

    The covariance of the two follows from their errors and that of their paired difference.
    """
    base = cube.sel(estimator=reference, drop=True)
    ratio = cube[measure] / base[measure]
    own, theirs = cube[f"{measure}_mcse"] ** 2, base[f"{measure}_mcse"] ** 2
    covariance = (own + theirs - cube[f"{measure}_diff_mcse"] ** 2) / 2
    variance = (own - 2 * ratio * covariance + ratio**2 * theirs).clip(min=0)
    return ratio - 1, variance**0.5 / abs(base[measure])


def _with_changes(cube: xr.Dataset, reference: str) -> xr.Dataset:
    for measure in "rmse", "root_asde":
        change, error = relative_change(cube, measure, reference)
        cube = cube.assign({f"{measure}_change": change, f"{measure}_change_mcse": error})
    return cube


def _averaged(cube: xr.Dataset) -> xr.Dataset:
    """Means over the families and the numbers of areas, whose cells are independent."""
    cube, over = _with_changes(cube, "beta_binomial"), ["superpopulation", "areas"]
    errors = cube[[name for name in cube if str(name).endswith("_mcse")]]
    return cube.mean(over).assign((errors**2).sum(over) ** 0.5 / errors.count(over))


def _with_collapses(cube: xr.Dataset) -> xr.Dataset:
    """Add the share of areas with no successes, and of surveys that halve the true sd."""
    collapsed, replicates = cube["dispersion_bias_draws"] < 0.5**2 - 1, ["population", "sample"]
    direct = cube.sel(estimator="direct", drop=True)
    return cube.assign(
        zeros=direct["degenerate_share"],
        zeros_mcse=direct["degenerate_share_mcse"],
        collapsed=collapsed.mean(replicates),
        collapsed_mcse=collapsed.std(replicates, ddof=1) / cube["replicates"] ** 0.5,
    )
