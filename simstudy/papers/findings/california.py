"""A design-based study of a real population: California's schools, by county."""

import xarray as xr
from matplotlib.figure import Figure

from simstudy.display import style
from simstudy.papers.output import Output, tabulated

_MEASURES = {"rmse": "RMSE", "range_bias": "Bias of the range", "coverage": "Coverage at 95%"}
_IDEAL = {"rmse": 0.0, "range_bias": 0.0, "coverage": 0.95}


def write(output: Output) -> None:
    """Run the study, and write its table and its figure."""
    cube = output.study("california")
    measures = [f"{name}{end}" for name in (*_MEASURES, "mse_bias") for end in ("", "_diff")]
    output.table("california", tabulated(cube, measures).dropna(subset="rmse"))
    output.figure("california", _figure(cube.sel(group="sampled")))


def _figure(cube: xr.Dataset) -> Figure:
    totals, names = cube["total"].values, [str(name) for name in cube["estimator"].values]
    fig, axes = style.figure(
        len(totals), 3, title=cube.attrs["title"], sharex="col", sharey=True, panel=(2.9, 2.5)
    )
    for row, total in zip(axes, totals, strict=True):
        for ax, (measure, heading) in zip(row, _MEASURES.items(), strict=True):
            for place, name in enumerate(names):
                own = cube.sel(total=total, estimator=name)
                half = style.BAND * float(own[f"{measure}_mcse"])
                ax.errorbar(
                    float(own[measure]), place, xerr=half, fmt="o", ms=4, color=style.colour(name)
                )
            style.reference(ax, _IDEAL[measure], vertical=True)
            style.percent(ax.xaxis)
            ax.set_title(f"{heading}, {total} schools")
    axes[0, 0].set_yticks(range(len(names)), names)
    axes[0, 0].invert_yaxis()
    style.footnote(
        fig,
        "Over the sampled counties; shrinkage and glmm give no intervals. Bars of 1.96 Monte "
        "Carlo errors are mostly hidden by the points. Data: California Academic Performance "
        "Index, from the R package survey (Lumley).",
    )
    return fig
