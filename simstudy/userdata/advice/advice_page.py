"""The advice as a page, from the same parts as the report of a cube."""

import base64
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy.display import cube as cubes
from simstudy.display import page, style
from simstudy.display.digits import supported
from simstudy.display.report import design, sections, troubles
from simstudy.io.writers import render
from simstudy.userdata.advice.ranking import AIMS, TIE
from simstudy.userdata.advice.result import Advice, figure, signed

_MOST_AREAS = 5000
_PLOTTED = ("range_bias", "rmse", "root_asde", "rank_rmse", "coverage")


def write_report(advice: Advice, path: Path) -> None:
    """Write the page."""
    advised = list(dict.fromkeys(["direct", *advice.best.values()]))
    advised = [name for name in advised if name in advice.methods]
    chosen = advice.estimates[advice.estimates["method"].isin(map(advice.methods.get, advised))]
    small = advice.estimates["area"].nunique() <= _MOST_AREAS
    html = page.fill(
        "advice.html",
        title=advice.title,
        advice=advice,
        aims=AIMS.values(),
        tie=TIE,
        ranges=_range_picture(advice),
        summary=_summary_table(advice),
        ranking=_ranking_table(advice),
        shrinkage=_estimates_picture(advice, advised),
        estimates=_estimates_table(advice, advised),
        estimates_file=_download(render(chosen, "csv"), "text/csv") if small else "",
        scenario_file=_download(advice.toml_in(path.parent), "text/plain"),
        design=list(design(advice.cube)),
        sections=sections(cubes.select(advice.cube, _PLOTTED), ("curves",)),
        troubles=troubles(advice.cube),
    )
    page.write_page(html, path)


def _download(text: str, kind: str) -> str:
    encoded = base64.b64encode(text.encode(errors="replace")).decode()
    return f"data:{kind};charset=utf-8;base64,{encoded}"


def _of(advice: Advice, name: str) -> pd.DataFrame:
    table = advice.estimates[advice.estimates["method"] == advice.methods[name]]
    return table.reset_index(drop=True)


def _range_picture(advice: Advice) -> page.Picture:
    names, ranges = list(advice.summary["estimator"]), advice.summary["range"]
    fig, axes = style.figure(panel=(7, 0.24 * len(names) + 0.4))
    ax, true, rows = axes[0, 0], advice.true_range, np.arange(len(names))
    words = f"{100 * advice.level:g}% interval"
    ax.axvspan(true.low, true.high, color=style.GREY, alpha=0.18, linewidth=0, label=words)
    ax.axvline(true.estimate, color=style.BLACK, linewidth=1.2, label="true range")
    colours = [look.color for look in style.looks(names).values()]
    ax.hlines(rows, 0, ranges, colors=colours, linewidth=1.2)
    ax.scatter(ranges, rows, c=colours, s=28, zorder=3, clip_on=False)
    ax.set_yticks(rows, [style.wrapped(name, 30, 1) for name in names])
    ax.set(xlabel="range over the sampled areas", ylim=(len(names) - 0.4, -0.6), xlim=(0, None))
    ax.grid(visible=False, axis="y")
    style.legend(fig)
    return page.picture(fig, "Each estimator's range on these data, beside the true range")


def _estimates_picture(advice: Advice, names: list[str]) -> page.Picture:
    """Each set of estimates in its own order, so that their spreads can be compared."""
    fig, axes = style.figure(panel=(7, 3))
    for name, look in style.looks(names).items():
        table = _of(advice, name)
        values = np.sort(table["estimate"][~table["flags"].str.contains("unsampled")])
        line: dict[str, Any] = look._asdict() | ({} if len(values) <= 60 else {"marker": ""})
        style.curve(axes[0, 0], np.arange(1, len(values) + 1), values, None, name, **line)
    axes[0, 0].set(xlabel="rank among the sampled areas", ylabel="estimate")
    axes[0, 0].locator_params(axis="x", integer=True)
    style.legend(fig)
    return page.picture(fig, "The direct and the advised estimates, each sorted")


def _per_cent(value: float, mcse: float, sign: str = "") -> str:
    # Beyond a tenth of a per cent, no choice between estimators turns on a digit.
    digits, _ = supported(100 * value, np.fmax(100 * mcse, 0.2))
    error = supported(100 * mcse, np.fmax(100 * mcse, 0.2))[0] if mcse >= 0.0005 else "<0.1"
    error = f" ({error})" if mcse > 0 else ""
    return f"{sign * (value > 0)}{digits}%{error}" if digits else ""


def _summary_table(advice: Advice) -> page.SortableTable:
    rows = advice.summary
    ends = zip(rows["range_bias_at_low"], rows["range_bias_at_high"], strict=True)
    values = rows.rename(columns={"range": "range on these data", "range_bias": "range bias"})
    words = {
        "estimator": rows["estimator"],
        "range on these data": rows["range"].map(figure),
        "range bias": list(
            map(_per_cent, rows["range_bias"], rows["range_bias_mcse"], "+" * len(rows))
        ),
        "at low and high variation": [f"{signed(low)} to {signed(high)}" for low, high in ends],
        "verdict": rows["verdict"],
        "coverage": list(map(_per_cent, rows["coverage"], rows["coverage_mcse"])),
    }
    note = (
        "The bias is simulated at the middle of the plausible variation, and at its 10th and 90th "
        "percentiles. Monte Carlo standard errors are in brackets."
    )
    return page.table(pd.DataFrame(words), values, note)


def _ranking_table(advice: Advice) -> page.SortableTable:
    words, values = {"estimator": list(advice.methods)}, {}
    for key, aim in AIMS.items():
        rows = advice.ranking[advice.ranking["aim"] == key]
        values[aim.words], words[aim.words] = rows["excess"].to_numpy(), []
        for excess, mcse, verdict in rows[["excess", "mcse", "verdict"]].to_numpy():
            shown = "" if verdict == "best" else _per_cent(excess, mcse, "+")
            words[aim.words].append(shown if verdict == "worse" else f"{verdict} {shown}".strip())
    return page.table(pd.DataFrame(words), pd.DataFrame(values))


def _estimates_table(advice: Advice, names: list[str]) -> page.SortableTable:
    values = _of(advice, names[0])[["area"]].assign(
        **{name: _of(advice, name)["estimate"] for name in names}
    )
    if name := advice.best.get("intervals"):
        for end in "lower", "upper":
            values[f"{end} ({name})"] = _of(advice, name)[end]
    flags = zip(*(_of(advice, name)["flags"] for name in names), strict=True)
    values["flags"] = [" ".join(dict.fromkeys(" ".join(row).split())) for row in flags]
    # All columns end at the same place: the third digit of the spread between areas.
    places = max(2 - int(np.floor(np.log10(advice.observed_sd or advice.true_sd.high or 1))), 0)
    words = values.iloc[:_MOST_AREAS].copy()
    for column in values.columns[1:-1]:
        words[column] = ["" if np.isnan(v) else f"{v:.{places}f}" for v in words[column]]
    note = f"The first {_MOST_AREAS:,} areas. `--estimates FILE` writes them all."
    return page.table(words, values.iloc[:_MOST_AREAS], note * (len(values) > _MOST_AREAS))
