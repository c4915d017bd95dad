"""The figures of the fishing boats. Catches are shown in millions."""

import xarray as xr
from matplotlib.figure import Figure

from simstudy.display import style
from simstudy.engine.replay import Replay
from simstudy.papers.plotting import against_truth, same_limits

_METHODS = {"nested_error": "Nested error", "linare": "LINARE, r = 1", "ratio": "Domain ratio"}
POWERS = {"linare_r0": "LINARE, r = 0", "linare": "LINARE, r = 1", "linare_r2": "LINARE, r = 2"}
_GROUPS, _MILLION = ("sampled", "unsampled"), 1e6
_ONE_SAMPLE = "The first sample of the stand-in, at rho = 0.9. Points on the line have no error."


def predictions(sample: Replay) -> Figure:
    """Each method's predictions against the true means."""
    fig = _scatters(sample, _METHODS, "Predicted and true mean catch in the domains of boats")
    style.footnote(
        fig,
        f"{_ONE_SAMPLE} LINARE's advantage in unsampled domains is built in through rho. The "
        "ratio estimator gives them the whole sample's ratio.",
    )
    return fig


def powers(sample: Replay) -> Figure:
    """The same for LINARE's three assumptions on the variance."""
    fig = _scatters(
        sample, POWERS, "LINARE when the variance is taken to grow as income to the power r"
    )
    style.footnote(fig, f"{_ONE_SAMPLE} The stand-in's own r is 1.")
    return fig


def _scatters(sample: Replay, methods: dict[str, str], title: str) -> Figure:
    fig, axes = style.figure(2, 3, title=title, sharex=True, sharey=True, panel=(2.8, 2.8))
    truth, sampled = sample.truth / _MILLION, sample.sample.sampled[0]
    for row, group, inside in zip(axes, _GROUPS, (sampled, ~sampled), strict=True):
        for ax, (name, shown) in zip(row, methods.items(), strict=True):
            x, y = truth[inside], sample.estimates[name].values[0, inside] / _MILLION
            rmse = against_truth(ax, x, y, color=style.colour(name), markersize=3.5, alpha=0.7)
            ax.set_title(f"{shown}: RMSE {rmse:.2f}")
        row[0].set_ylabel(f"{inside.sum()} {group} domains:\npredicted mean (millions)")
    same_limits(axes[0, 0])
    for ax in axes[1]:
        ax.set_xlabel("True mean (millions)")
    return fig


def sweep(by_rho: xr.Dataset, counter: xr.Dataset) -> Figure:
    """RMSE against rho, with the counter-scenario beside it."""
    title = "LINARE gains only where the classes explain the slopes"
    fig, axes = style.figure(2, 2, title=title, sharey="row", sharex="col", width_ratios=(3, 1))
    methods = {"nested_error": _METHODS["nested_error"], "ratio": _METHODS["ratio"], **POWERS}
    looks = style.looks(methods)
    for (left, right), group in zip(axes, _GROUPS, strict=True):
        for place, (name, shown) in enumerate(methods.items()):
            curve, point = (
                [cube[v].sel(group=group, estimator=name) / _MILLION for v in ("rmse", "rmse_mcse")]
                for cube in (by_rho, counter)
            )
            look = looks[name]._asdict()
            style.curve(left, by_rho["rho"], curve[0], curve[1], name, label=shown, **look)
            right.errorbar(place, point[0], style.BAND * point[1], markersize=4, **look)
        left.set_ylabel(f"RMSE in {group} domains\n(millions)")
        left.set_ylim(bottom=0)
        right.set(xticks=[], xlim=(-1, len(methods)))
    axes[0, 0].set_title("Stand-in: each domain has its own slope")
    axes[0, 1].set_title("Counter-scenario")
    axes[1, 0].set_xlabel("Share of the log slopes' variance that the classes explain, rho")
    axes[1, 1].set_xlabel("Nested-error\nmodel is true")
    style.legend(fig)
    style.footnote(
        fig,
        f"Each point has {counter['replicates'].max().item():,} samples of 394 boats. Bands and "
        "bars are 1.96 Monte Carlo errors each way. In unsampled domains, nested error lies "
        "behind the domain ratio.",
    )
    return fig
