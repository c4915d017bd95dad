"""The figures of the labour force."""

import pandas as pd
from matplotlib.figure import Figure

from simstudy.display import style
from simstudy.engine.replay import Replay
from simstudy.papers.plotting import ERROR_BANDS, against_truth, same_limits

_FITS = {
    "adjusted_register": "Adjusted register",
    "glmm_glm": "GLM",
    "glmm_area_printed": "Model (5), printed",
    "glmm_area": "Model (5), Schall",
}


def spread(table: pd.DataFrame) -> Figure:
    """The estimates' variance over areas against the exponent."""
    title = "The exponent 0.5 keeps the variance only among sampled cells"
    fig, axes = style.figure(1, 2, title=title, sharey=True, panel=(3.6, 3.0))
    for ax, cells in zip(axes[0], ("all", "sampled"), strict=True):
        known, own = table.loc["shrinkage_known", cells], table.loc["shrinkage", cells]
        for rows, label, colour in (
            (known, "Known variance: mean", style.BLACK),
            (own, "Estimated variance: mean", style.colour("shrinkage")),
        ):
            errors = rows["mean"], rows["mean_mcse"]
            style.curve(ax, rows.index, *errors, "shrinkage", label=label, color=colour)
        label = "Estimated variance: median"
        style.curve(ax, own.index, own["median"], None, "shrinkage", label=label, linestyle="--")
        style.reference(ax, 1)
        style.reference(ax, 0.5, vertical=True)
        ax.set(title=f"{cells.capitalize()} cells", xlabel="Exponent gamma")
    style.logarithmic(axes[0, 0].yaxis)
    axes[0, 0].set_ylabel("Variance of estimates / true variance")
    style.legend(fig)
    style.footnote(
        fig,
        "Over the populations and 12 post-strata of the labour-force stand-in. A cell without a "
        f"sample gets its post-stratum's rate. {ERROR_BANDS}",
    )
    return fig


def fits(samples: dict[int, Replay]) -> Figure:
    """Fitted against true rates, with a row for each level of noise."""
    title = "Fitted and true employment rates of the municipalities"
    fig, axes = style.figure(2, 4, title=title, sharex=True, sharey=True, panel=(2.4, 2.5))
    for row, (noise, sample) in zip(axes, samples.items(), strict=True):
        for ax, (name, shown) in zip(row, _FITS.items(), strict=True):
            x, y = sample.truth, sample.estimates[name].values[0]
            colour = style.colour(name) if name.startswith("glmm") else style.GREY
            rmse = against_truth(ax, x, y, color=colour, markersize=2.2, alpha=0.55, mew=0)
            ax.set_title(f"{shown}\nRMSE {100 * rmse:.1f} points")
        row[0].set_ylabel(f"Noise {noise}: fitted rate")
    same_limits(axes[0, 0])
    style.percent(axes[0, 0].xaxis)
    style.percent(axes[0, 0].yaxis)
    for ax in axes[1]:
        ax.set_xlabel("True rate")
    style.footnote(
        fig,
        "The first sample of 21,000 persons from each stand-in. The printed penalty fixes the "
        "variance at 1, and so chases sampling error. Any gain over the GLM is built in through "
        "the noise.",
    )
    return fig
