"""The one style of every figure.

    fig, axes = figure(1, 2, title="Range bias", sharey=True)
    for name in "direct", "eb":
        curve(axes[0, 0], rho, bias.sel(estimator=name), mcse.sel(estimator=name), name)
    reference(axes[0, 0], 0.0)
    percent(axes[0, 0].yaxis)
    legend(fig)
    save(fig, path)

Nothing here touches pyplot or changes `matplotlib.rcParams` for the caller. Matplotlib reads
text between dollar signs as mathematics, so pass any text that a user wrote through `plain`.
`figure`, `curve` and `legend` do that themselves.
"""

import functools
import textwrap
import warnings
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from numpy.typing import ArrayLike

from simstudy.core.errors import InputError
from simstudy.core.parts.built_in import definitions
from simstudy.io.atomic import check_writable, replacing
from simstudy.numerics.garbage import collection_paused

# A band is the estimate plus and minus this many Monte Carlo standard errors.
BAND = 1.96

# Okabe and Ito's palette without its yellow, then four of Paul Tol's muted colours.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PINK, SKY, INDIGO, WINE = "#CC79A7", "#56B4E9", "#332288", "#882255"
OLIVE, TEAL, BLACK, GREY = "#999933", "#44AA99", "#222222", "#777777"
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PINK, SKY, INDIGO, WINE, OLIVE, TEAL)

_DASHES: tuple[Any, ...] = ("-", (0, (4, 2)), (0, (1, 1.5)), (0, (6, 1.5, 1, 1.5)))
_MARKERS = "os^DvPX<>*"

_RC: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#555555",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": cycler(color=PALETTE),
    "grid.color": "#E8E8E8",
    "grid.linewidth": 0.6,
    "svg.hashsalt": "simstudy",
    "pdf.fonttype": 42,
}

# Without dates and versions, the same figure is the same bytes.
_METADATA: dict[str, dict[str, None]] = {
    "png": {"Software": None},
    "pdf": {"CreationDate": None, "Creator": None, "Producer": None},
    "svg": {"Date": None, "Creator": None},
}
_MOST_PIXELS = 4e6


class Look(NamedTuple):
    """How one estimator is drawn. The fields are keywords of `Axes.plot`."""

    color: str
    linestyle: Any
    marker: str


class _Panel(Axes):
    """Axes whose title keeps the style's size, although it is set after `figure` has returned."""

    def set_title(self, label: str, *where: Any, **text: Any) -> Any:
        if not {"size", "fontsize"} & text.keys():
            text["fontsize"] = 9.5
        return super().set_title(label, *where, **text)


def plain(text: object) -> str:
    """Text that matplotlib prints as it stands."""
    printable = "".join(c if c.isprintable() or c == "\n" else " " for c in str(text))
    return printable.replace("$", r"\$")


def wrapped(text: object, width: int, lines: int = 3) -> str:
    """Plain text, broken into at most `lines` lines of `width` characters."""
    width = max(width, 8)
    # The slice spares textwrap a text that is far too long to show.
    rows = textwrap.wrap(str(text)[: 2 * width * (lines + 1)], width)
    if len(rows) > lines:
        rows[lines - 1 :] = [" ".join(rows[lines - 1 :])[: width - 1] + "…"]
    return plain("\n".join(rows))


@functools.cache
def _declared() -> dict[str, str]:
    """The built-in methods' colours."""
    named = {each.name: each.settings.get("colour") for each in definitions("estimator")}
    return {
        name: _shade(c) for name, c in {**named, "truth": "black", "true": "black"}.items() if c
    }


def _shade(colour: str) -> str:
    return str(globals().get(colour.upper(), GREY))


def _family(estimator: str) -> str:
    """The built-in name that a variant starts with: `ceb` for `ceb_known` or `CEB (known)`."""
    words = "".join(c if c.isalnum() else " " for c in estimator.lower()).split()
    starts = ("_".join(words[:count]) for count in range(len(words), 0, -1))
    return next((start for start in starts if start in _declared()), "")


def colour(estimator: str) -> str:
    """An estimator's colour in every figure. A variant such as `ceb_known` has its family's."""
    fallback = PALETTE[zlib.crc32(estimator.encode(errors="replace")) % len(PALETTE)]
    return _declared().get(_family(estimator), fallback)


def looks(estimators: Iterable[object], own: Mapping[str, str] | None = None) -> dict[str, Look]:
    """A look for each estimator of one figure. Those that share a colour differ in their dashes.

    A user's estimator that has no colour in `own` gives up its usual one if another in the figure
    has it. So does a variant, where its family has more members than there are dashes.
    """
    names = list(dict.fromkeys(map(str, estimators)))
    taken: list[str] = []
    chosen = {}
    for name in sorted(names, key=lambda name: (not _family(name), name not in _declared())):
        shade = colour(name)
        crowded = sum(_family(other) == _family(name) for other in names) > len(_DASHES)
        if own and name in own:
            shade = _shade(own[name])
        elif not _family(name) or (crowded and name not in _declared()):
            shade = min((shade, *PALETTE), key=taken.count)
        dashes = _DASHES[taken.count(shade) % len(_DASHES)]
        chosen[name] = Look(shade, dashes, _MARKERS[names.index(name) % len(_MARKERS)])
        taken.append(shade)
    return {name: chosen[name] for name in names}


def figure(
    rows: int = 1,
    columns: int = 1,
    *,
    title: str = "",
    panel: tuple[float, float] = (3.4, 2.7),
    **subplots: Any,
) -> tuple[Figure, np.ndarray]:
    """A figure and its axes, always shaped (rows, columns).

    `panel` is the width and height of one panel in inches. Other keywords, such as `sharey`, go
    to `Figure.subplots`.
    """
    fig = canvas(max(columns * panel[0] + 0.4, 5.6), rows * panel[1] + 0.9, title)
    return fig, panels(fig, rows, columns, **subplots)


def canvas(width: float, height: float, title: str = "") -> Figure:
    """A figure with no panels yet."""
    with mpl.rc_context(_RC):
        fig = Figure(figsize=(width, height), layout="constrained")
        FigureCanvasAgg(fig)
        if title:
            fig.suptitle(wrapped(title, int(width * 9.5)), fontsize=11, fontweight="bold")
    return fig


def panels(part: Any, rows: int, columns: int, **subplots: Any) -> np.ndarray:
    """Fill a figure or a subfigure with axes, shaped (rows, columns)."""
    each = {"axes_class": _Panel, **subplots.pop("subplot_kw", {})}
    with mpl.rc_context(_RC):
        axes = part.subplots(rows, columns, squeeze=False, subplot_kw=each, **subplots)
        for ax in axes.flat:
            ax.tick_params(labelsize=8.5)
            ax.locator_params(
                axis="x", nbins=max(3, int(1.45 * part.bbox.width / part.dpi / columns))
            )
    return axes


def curve(
    ax: Axes, x: ArrayLike, y: ArrayLike, mcse: ArrayLike | None, estimator: str, **line: Any
) -> Line2D:
    """An estimator's curve, in a band of 1.96 Monte Carlo errors each way.

    Keywords go to `Axes.plot`, and may replace the colour or the label.
    """
    x, y = np.asarray(x), np.asarray(y, dtype=float)
    # Matplotlib keeps a label that starts with an underscore out of the legend.
    label = f" {estimator}" if estimator.startswith("_") else estimator
    line = {"color": colour(estimator), "label": label, "markersize": 3.5, **line}
    if not {"lw", "linewidth"} & line.keys():
        line["linewidth"] = 1.5
    (drawn,) = ax.plot(x, y, **line)
    if mcse is not None:
        half = BAND * np.asarray(mcse, dtype=float)
        ax.fill_between(x, y - half, y + half, color=line["color"], alpha=0.2, linewidth=0)
    return drawn


def bars(ax: Axes, x: np.ndarray, y: np.ndarray, half: np.ndarray, **line: Any) -> None:
    """Error bars, all as one broken line, which draws fast however many areas there are."""
    ends = np.column_stack([y - half, y + half, np.full(len(y), np.nan)]).ravel()
    ax.plot(np.repeat(x, 3), ends, linewidth=1, **line)


def noise(ax: Axes, x: ArrayLike, y: ArrayLike, color: str, marker: str = "") -> None:
    """What Monte Carlo noise alone would give: a faint dotted line, or faint marks."""
    line = "" if marker else ":"
    ax.plot(
        x, y, color=color, alpha=0.55, ls=line, lw=1.2, marker=marker, ms=9, mew=1.4, zorder=1.8
    )


def reference(ax: Axes, value: float, *, vertical: bool = False) -> None:
    """A thin line at the value that a perfect estimator would have."""
    (ax.axvline if vertical else ax.axhline)(value, color="#444444", linewidth=0.8, zorder=1.5)


def percent(axis: Axis) -> None:
    """Label an axis of fractions, such as `ax.yaxis`, in per cent."""
    axis.set_major_formatter(
        FuncFormatter(lambda value, _: _minus(f"{round(100 * value, 10) + 0:g}%"))
    )


def logarithmic(axis: Axis) -> None:
    """Give an axis a log scale, labelled 0.01, 0.1, 1 and not by powers. Call it after drawing."""
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})  # type: ignore[attr-defined]
    low, high = sorted(axis.get_view_interval())
    steps = (1.0,) if high > 300 * low else (1.0, 3.0) if high > 40 * low else (1.0, 2.0, 5.0)
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def _minus(number: str) -> str:
    return number.replace("-", "\N{MINUS SIGN}")


def legend(fig: Figure, entries: dict[str, Any] | None = None) -> None:
    """One legend below all the panels. By default it has each label in them, once."""
    if entries is None:
        entries = {}
        for ax in fig.axes:
            for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
                entries.setdefault(label, handle)
    if not entries:
        return
    longest = min(max(map(len, entries)), 40)
    fit = max(1, int(fig.get_figwidth() / (0.75 + 0.075 * longest)))
    rows = -(-len(entries) // fit)
    fig.set_figheight(fig.get_figheight() + 0.2 * (rows - 1))
    box = fig.legend(
        list(entries.values()),
        ["label"] * len(entries),
        loc="outside lower center",
        ncols=-(-len(entries) // rows),
        frameon=False,
        fontsize=9,
        handlelength=2.6,
    )
    # Set afterwards, because matplotlib drops a label that starts with an underscore.
    for text, label in zip(box.get_texts(), entries, strict=True):
        text.set_text(wrapped(label, 40, 2))


def footnote(fig: Figure, text: str) -> None:
    """Make a figure taller, for small print below its legend. Call it last."""
    lines = textwrap.wrap(text, int(15.5 * fig.get_figwidth()), max_lines=12, placeholder=" …")
    foot = room = 0.14 * len(lines) + 0.08
    fig.set_figheight(height := fig.get_figheight() + foot)
    # Constrained layout makes no room for a legend below subfigures, so both are placed by hand.
    for box in fig.legends:
        box.set_loc("lower center")
        box.set_bbox_to_anchor((0, foot / height, 1, 1))
        room += box.get_window_extent().height / fig.dpi + 0.1
    fig.set_layout_engine("constrained", rect=(0, room / height, 1, 1 - room / height), h_pad=0.06)
    corner = 0.1 / fig.get_figwidth(), 0.06 / height
    fig.text(*corner, plain("\n".join(lines)), fontsize=8, color="#555555", va="bottom")


def figure_format(path: Path) -> str:
    """The format that a path asks for. Refuses an unknown one, or an unwritable path."""
    suffix = path.suffix.lower().lstrip(".")
    if suffix not in _METADATA:
        raise InputError(f"{path} names no format of figure. End it in .png, .pdf or .svg.")
    check_writable(path)
    return suffix


def render(fig: Figure, target: Any, suffix: str, dpi: float = 150) -> None:
    """Draw a figure into a file or a buffer. A very large one gets fewer dots to the inch."""
    dpi = min(dpi, int((_MOST_PIXELS / np.prod(fig.get_size_inches())) ** 0.5))
    with mpl.rc_context(_RC), warnings.catch_warnings(), collection_paused():
        # A label in a script that the font lacks is drawn as boxes, which says as much.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        fig.savefig(target, format=suffix, dpi=max(dpi, 60), metadata=_METADATA[suffix])


def save(fig: Figure, path: Path | str) -> None:
    """Write a figure as PNG, PDF or SVG, all at once or not at all."""
    path = Path(path)
    suffix = figure_format(path)
    with replacing(path) as draft:
        render(fig, draft, suffix)
