"""The advice as a page, from the same parts as the report of a cube."""

import base64
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from simstudy.core.data.arrays import Array
from simstudy.display import cube as cubes
from simstudy.display import page, style
from simstudy.display.digits import supported
from simstudy.display.report import design, sections, troubles
from simstudy.io.writers import render
from simstudy.userdata.advice.aims import AIMS, TIE
from simstudy.userdata.advice.candidates import MODEL
from simstudy.userdata.advice.result import Advice, figure, signed
from simstudy.userdata.advice.variation import Standing

_MOST_AREAS, _MOST_LABELS = 5000, 80
_PLOTTED = ("range_bias", "rmse", "root_asde", "rank_rmse", "coverage")


def write_report(advice: Advice, path: Path) -> None:
    """Write the page."""
    published = list(advice.publications())
    advised = ["direct", *(each.estimator for each in published), *advice.best.values()]
    advised = [name for name in dict.fromkeys(advised) if name in advice.methods]
    chosen = advice.estimates[advice.estimates["method"].isin(map(advice.methods.get, advised))]
    small, standing = advice.estimates["area"].nunique() <= _MOST_AREAS, advice.variation.standing
    study = advice.cube is not None and {
        "aims": AIMS.values(),
        "tie": TIE,
        "summary": _summary_table(advice),
        "ranking": _ranking_table(advice),
        "scenario_file": _download(advice.toml_in(path.parent), "text/plain"),
        "design": list(design(advice.cube)),
        "sections": sections(cubes.select(advice.cube, _PLOTTED), ("curves",)),
        "troubles": troubles(advice.cube),
    }
    html = page.fill(
        "advice.html",
        title=advice.title,
        advice=advice,
        published=published,
        ranges=_range_picture(advice),
        pairs=standing and _pairs_picture(standing, advice.level),
        shrinkage=_estimates_picture(advice, advised),
        estimates=_estimates_table(advice, advised),
        estimates_file=_download(render(chosen, "csv"), "text/csv") if small else "",
        ranks_file=_download(render(advice.ranks, "csv"), "text/csv") if small else "",
        study=study,
    )
    page.write_page(html, path)


def _download(text: str, kind: str) -> str:
    encoded = base64.b64encode(text.encode(errors="replace")).decode()
    return f"data:{kind};charset=utf-8;base64,{encoded}"


def _of(advice: Advice, name: str) -> pd.DataFrame:
    table = advice.estimates[advice.estimates["method"] == advice.methods[name]]
    return table.reset_index(drop=True)


def _of_sampled(advice: Advice, name: str) -> Array:
    table = _of(advice, name)
    return np.sort(table["estimate"][~table["flags"].str.contains("unsampled")])


def _pairs_picture(standing: Standing, level: float) -> page.Picture:
    """A row and a column for each area, in the order of their ranks."""
    count, areas = len(standing.compared), len(standing.labels)
    named = np.arange(0, count, -(-count // _MOST_LABELS))
    fig, axes = style.figure(panel=(5.2, float(np.clip(0.125 * len(named), 2.2, 10))))
    ax, kinds = axes[0, 0], 1 + standing.above.T.astype(int) - standing.above
    kinds[np.diag_indices(count)] = 3
    shades = {"row is surely higher": style.BLUE, "cannot be told apart": "#DDDDDD"}
    shades |= {"row is surely lower": style.ORANGE, "itself": style.BLACK}
    lines: Any = {"edgecolors": "white", "linewidth": 0.3} if count <= _MOST_LABELS else {}
    edges, colours = np.arange(count + 1) - 0.5, ListedColormap(list(shades.values()))
    ax.pcolormesh(edges, edges, kinds, cmap=colours, vmin=0, vmax=3, **lines)
    labels = (style.wrapped(standing.labels[k], 20, 1) for k in standing.compared[named])
    ranks = standing.compared + 1
    rows = [f"{label}  {rank:,}" for label, rank in zip(labels, ranks[named], strict=True)]
    ax.set_yticks(named, rows, fontsize=7.5 if len(named) > 25 else 9)
    some = np.unique(np.linspace(0, count - 1, 6).round().astype(int))
    ax.set_xticks(some, [f"{rank:,}" for rank in ranks[some]])
    ax.set(xlabel="the rank of the area that it is compared with", ylim=(count - 0.5, -0.5))
    ax.grid(visible=False)
    style.legend(fig, {words: Patch(color=shade) for words, shade in list(shades.items())[:3]})
    notes = [
        "Read along a row: that area is surely higher than the blue ones, and surely lower than "
        f"the orange. Surely means with a posterior probability of {50 + 50 * level:g}%, for one "
        "pair at a time."
    ]
    if count < areas:
        notes.append(f"It shows {count} of the {areas:,} areas, evenly spread over the ranks.")
    if len(named) < count:
        notes.append("Only some rows are named. The table of estimates has every area's rank.")
    return page.picture(fig, "Which pairs of areas can be told apart", notes)


def _range_picture(advice: Advice) -> page.Picture:
    names = list(advice.methods)
    ranges = [np.ptp(_of_sampled(advice, name)) for name in names]
    fig, axes = style.figure(panel=(5.6, 0.24 * len(names) + 0.4))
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
    fig, axes = style.figure(panel=(5.6, 3))
    for name, look in style.looks(names).items():
        values = _of_sampled(advice, name)
        line: dict[str, Any] = look._asdict() | ({} if len(values) <= 60 else {"marker": ""})
        style.curve(axes[0, 0], np.arange(1, len(values) + 1), values, None, name, **line)
    axes[0, 0].set(xlabel="the sampled areas, from the lowest", ylabel="estimate")
    axes[0, 0].locator_params(axis="x", integer=True)
    style.legend(fig)
    return page.picture(fig, "The direct and the advised estimates, each sorted")


def _per_cent(value: float, mcse: float, sign: str = "") -> str:
    if value >= 100:
        return signed(value)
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
        "at low; at high variation": [f"{signed(low)}; {signed(high)}" for low, high in ends],
        "verdict": rows["verdict"],
        "coverage": list(map(_per_cent, rows["coverage"], rows["coverage_mcse"])),
    }
    note = (
        "The bias is simulated in the middle three fifths of the plausible variation, and in "
        "its lowest and highest fifth. Monte Carlo standard errors are in brackets."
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
    if (name := advice.best.get("intervals", MODEL)) in advice.methods:
        for end in "lower", "upper":
            values[f"{end} ({name})"] = _of(advice, name)[end]
    flags = zip(*(_of(advice, name)["flags"] for name in names), strict=True)
    values["flags"] = [" ".join(dict.fromkeys(" ".join(row).split())) for row in flags]
    # All columns end at the same place: the third digit of the spread between areas.
    places = max(2 - int(np.floor(np.log10(advice.observed_sd or advice.true_sd.high or 1))), 0)
    words = values.iloc[:_MOST_AREAS].copy()
    for column in values.columns[1:-1]:
        words[column] = ["" if np.isnan(v) else f"{v:.{places}f}" for v in words[column]]
    ranks = advice.ranks.set_index("area").reindex(values["area"])
    for end, column in ("rank", "rank"), ("low", "best rank"), ("high", "worst rank"):
        values.insert(len(values.columns) - 1, column, ranks[end].to_numpy(float))
        shown = values[column].iloc[:_MOST_AREAS]
        words.insert(
            len(words.columns) - 1, column, ["" if np.isnan(v) else f"{v:,.0f}" for v in shown]
        )
    note = f"The first {_MOST_AREAS:,} areas. `--estimates FILE` writes them all."
    return page.table(words, values.iloc[:_MOST_AREAS], note * (len(values) > _MOST_AREAS))
