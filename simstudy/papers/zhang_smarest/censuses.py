"""The methods that update a census. The report gives no numbers for them, only two warnings."""

import xarray as xr
from matplotlib.figure import Figure

from simstudy.display import style
from simstudy.papers.fidelity import ABOVE, BELOW, Row, findings
from simstudy.papers.output import Output, tabulated
from simstudy.papers.plotting import ERROR_BANDS, measure_curve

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
        output.table(f"zhang_smarest_{name}", tabulated(cube, ["relative_error"]))
    output.figure("zhang_smarest_censuses", _figure(*cubes.values()))
    versions, cases = (cube["relative_error"] for cube in cubes.values())
    gain = versions.loc[:, "symptomatic_sample"] / versions.loc[:, "symptomatic_census"]
    full = cases.sel(estimator="spree_cell")
    stated = {
        "a stable relation favours the census version": (gain.sel(response=1).item(), ABOVE),
        "a changed relation favours the sample version": (gain.sel(response=0.5).item(), BELOW),
        "SPREE needs the old structure to hold": ((full.loc[0.3] / full.loc[0]).item(), ABOVE),
    }
    return findings(stated, "Censuses: {} (ratio of errors; built in)", "calibration")


def _figure(symptomatic: xr.Dataset, spree: xr.Dataset) -> Figure:
    title = "Updating a census works while the old relations hold"
    fig, axes = style.figure(1, 2, title=title, panel=(3.9, 3.0))
    panels = [
        (symptomatic, "response", _VERSIONS, "Symptomatic regression"),
        (spree, "drift", _CASES, "SPREE"),
    ]
    for ax, (cube, axis, methods, heading) in zip(axes[0], panels, strict=True):
        for name, (label, colour, dashes) in methods.items():
            line = {"label": label, "color": colour, "linestyle": dashes}
            measure_curve(ax, cube, axis, "relative_error", name, **line)
        ax.set(title=heading, ylim=(0, None), ylabel="Mean relative error of an area's total")
        style.percent(ax.yaxis)
    axes[0, 0].set_xlabel("Indicators' response since the census (1 = as before)")
    axes[0, 1].set_xlabel("Drift of the areas' logits (standard deviation)")
    style.legend(fig)
    style.footnote(
        fig,
        f"Stand-ins of 50 areas. Both rankings follow from the assumed stability. {ERROR_BANDS}",
    )
    return fig
