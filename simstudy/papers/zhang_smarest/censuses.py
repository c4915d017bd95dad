"""The methods that update a census. The report gives no numbers for them, only two warnings."""

from math import inf

import xarray as xr
from matplotlib.figure import Figure

from simstudy.display import style
from simstudy.papers.fidelity import Row, finding
from simstudy.papers.output import Output

_VERSIONS = {
    "symptomatic_unchanged": ("Unchanged shares", style.GREY, "-"),
    "symptomatic_census": ("Census version", style.colour("symptomatic"), "-"),
    "symptomatic_sample": ("Sample version", style.colour("symptomatic"), "--"),
}
_CASES = {
    "spree_national": ("Full old table, national margin", style.colour("spree"), "--"),
    "spree_cell": ("Full old table, with cell sizes", style.colour("spree"), "-"),
    "spree_groups_national": ("No old outcomes, national margin", style.INDIGO, "--"),
    "spree_groups_cell": ("No old outcomes, with cell sizes", style.INDIGO, "-"),
}


def reproduce(output: Output) -> list[Row]:
    """Symptomatic regression and SPREE, as the stability that each assumes gives way."""
    cubes = {name: output.study(f"zhang_smarest_{name}") for name in ("symptomatic", "spree")}
    for name, cube in cubes.items():
        table = cube[["relative_error", "relative_error_mcse"]].to_dataframe().reset_index()
        output.table(f"zhang_smarest_{name}", table)
    output.figure("zhang_smarest_censuses", _figure(*cubes.values()))
    versions, cases = (cube["relative_error"] for cube in cubes.values())
    gain = versions.loc[:, "symptomatic_sample"] / versions.loc[:, "symptomatic_census"]
    full = cases.sel(estimator="spree_cell")
    findings = [
        ("a stable relation favours the census version", gain.sel(response=1), 1, inf),
        ("a changed relation favours the sample version", gain.sel(response=0.5), 0, 1),
        ("SPREE needs the old structure to hold", full.sel(drift=0.3) / full.sel(drift=0), 1, inf),
    ]
    return [
        finding(
            f"Censuses: {item} (ratio of errors; built in)", float(ours), low, high, "calibration"
        )
        for item, ours, low, high in findings
    ]


def _figure(symptomatic: xr.Dataset, spree: xr.Dataset) -> Figure:
    title = "Updating a census works while the old relations hold"
    fig, axes = style.figure(1, 2, title=title, panel=(3.9, 3.0))
    panels = [
        (symptomatic, "response", _VERSIONS, "Symptomatic regression"),
        (spree, "drift", _CASES, "SPREE"),
    ]
    for ax, (cube, axis, methods, heading) in zip(axes[0], panels, strict=True):
        for name, (label, colour, dashes) in methods.items():
            own = cube.sel(estimator=name)
            errors = own["relative_error"], own["relative_error_mcse"]
            style.curve(ax, cube[axis], *errors, name, label=label, color=colour, linestyle=dashes)
        ax.set(title=heading, ylim=(0, None), ylabel="Mean absolute error of an area's total")
        style.percent(ax.yaxis)
    axes[0, 0].set_xlabel("Indicators' response since the census (1 = as before)")
    axes[0, 1].set_xlabel("Drift of the areas' logits (standard deviation)")
    style.legend(fig)
    style.footnote(fig, "Stand-ins of 50 areas. Both rankings follow from the assumed stability.")
    return fig
