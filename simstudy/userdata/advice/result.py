"""What `advise` returns, and its wording."""

import math
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from simstudy.io.places import portable
from simstudy.io.toml_text import to_toml
from simstudy.io.writers import printable
from simstudy.userdata.advice.candidates import Candidate
from simstudy.userdata.advice.contest import COMMENTS
from simstudy.userdata.advice.ranking import AIMS, coverage
from simstudy.userdata.advice.surveys import Survey
from simstudy.userdata.advice.variation import Interval, Variation

# A range that is off by less than this, on average, is called about right.
_TOLERABLE = 0.05


@dataclass(frozen=True, eq=False)
class Advice:
    """Which estimator to trust on one survey. Printed, it is the short answer.

    Attributes:
        observed_range, observed_sd: of the direct estimates.
        true_range, true_sd: of the sampled areas' true values, as (estimate, low, high).
        variation: the fit behind them, with `p_value`, `detected` and `range_of_all`.
        ranking: for each aim and estimator, its `excess` loss over the best, the paired Monte
            Carlo error `mcse` of that, and a `verdict`: best, tied, worse or not eligible.
        summary: for each estimator, its `range` on these data; its simulated `range_bias` at the
            middle of the plausible variation and at each end; a `verdict`; and its `coverage`.
        estimates: every estimator's estimates, as `simstudy.estimate` gives them.
        methods: each estimator's name -> its text for `simstudy estimate --method`.
        warnings: what a reader must know.
        scenario, cube: the study that was run, and its results.
    """

    title: str
    level: float
    observed_range: float
    observed_sd: float
    variation: Variation = field(repr=False)
    ranking: pd.DataFrame = field(repr=False)
    summary: pd.DataFrame = field(repr=False)
    estimates: pd.DataFrame = field(repr=False)
    methods: Mapping[str, str] = field(repr=False)
    warnings: list[str]
    scenario: dict[str, Any] = field(repr=False)
    cube: xr.Dataset = field(repr=False)

    @property
    def true_range(self) -> Interval:
        """The range of the sampled areas' true values."""
        return self.variation.true_range

    @property
    def true_sd(self) -> Interval:
        """The standard deviation of the sampled areas' true values."""
        return self.variation.true_sd

    @property
    def best(self) -> dict[str, str]:
        """Aim -> the estimator to use. The aims: areas, range, distribution, ranks, intervals."""
        rows = self.ranking[self.ranking["verdict"] == "best"]
        return dict(zip(rows["aim"], rows["estimator"], strict=True))

    @property
    def toml(self) -> str:
        """The scenario's text, for `simstudy run`."""
        return to_toml(self.scenario, COMMENTS)

    def toml_in(self, folder: Path) -> str:
        """The same for a file in this folder, with plugins named from there."""
        plugins = [portable(Path(p), folder.resolve()) for p in self.scenario.get("plugins", ())]
        return to_toml(self.scenario | ({"plugins": plugins} if plugins else {}), COMMENTS)

    def noise(self) -> list[str]:
        """Sentences on how much of the observed range and spread is sampling noise."""
        percent, everywhere = f"{100 * self.level:g}% interval", self.variation.range_of_all
        said = []
        for what, seen, true in (
            ("range", self.observed_range, self.true_range),
            ("standard deviation", self.observed_sd, self.true_sd),
        ):
            said.append(
                f"The direct estimates have a {what} of {figure(seen)}. The true {what} is about "
                f"{_interval(true, percent)}.{_share(what, seen, true)}"
            )
        if self.estimates["flags"].str.contains("unsampled").any():
            said.append(
                f"With the unsampled areas, the true range is {_interval(everywhere, percent)}."
            )
        return said

    def verdicts(self) -> list[str]:
        """Sentences on whose range is too wide, too narrow or about right."""
        said = []
        for verdict in "too wide", "too narrow", "about right":
            rows = self.summary[self.summary["verdict"] == verdict]
            biases = zip(rows["estimator"], rows["range_bias"], strict=True)
            if names := [f"{name} ({signed(bias)})" for name, bias in biases]:
                said.append(f"The range is {verdict} with {', '.join(names)}.")
        return said

    def recommendations(self) -> Iterator[tuple[str, str]]:
        """Each aim in words, with its best estimator and those tied with it."""
        for key, aim in AIMS.items():
            if key not in self.best:
                yield aim.words, "none can be recommended"
                continue
            rows = self.ranking[(self.ranking["aim"] == key) & (self.ranking["verdict"] == "tied")]
            words = name = self.best[key]
            if key == "intervals":
                covered = self.summary.set_index("estimator")["coverage"][name]
                words += f", which covers {covered:.0%}"
            verdict = self.summary.set_index("estimator")["verdict"][name]
            if key == "range" and verdict != "about right":
                words += f", whose range errs least though it is {verdict} on average"
            tied = ", ".join(rows.sort_values("excess", kind="stable")["estimator"])
            yield aim.words, words + (f"; tied with {tied}" if tied else "")

    def abbreviations(self) -> list[str]:
        """What to give `simstudy estimate` for the advised estimators with short names."""
        names = (name for name in dict.fromkeys(self.best.values()) if self.methods[name] != name)
        return [f"{name} is --method {self.methods[name]}" for name in names]

    def __str__(self) -> str:
        def fill(text: str, first: str = "") -> str:
            indents: Any = {"initial_indent": first, "subsequent_indent": " " * len(first)}
            return textwrap.fill(printable(text), 100, break_long_words=False, **indents)

        best = (fill(words, f"  {aim:<18}") for aim, words in self.recommendations())
        blocks = [
            [printable(self.title)],
            [fill(warning, "Warning: ") for warning in self.warnings],
            list(map(fill, self.noise())),
            [
                "On average, in simulations of this design:",
                *(fill(v, "  ") for v in self.verdicts()),
            ],
            ["The best estimator for", *best],
            list(map(printable, self.abbreviations())),
        ]
        return "\n\n".join("\n".join(block) for block in blocks if block)


def figure(value: float) -> str:
    """A number with three digits, and without an exponent unless it is extreme."""
    if not 1e-6 <= abs(value) < 1e12:
        return f"{value:.3g}"
    return f"{float(f'{value:.3g}'):,.{max(2 - math.floor(math.log10(abs(value))), 0)}f}"


def signed(share: float) -> str:
    """A relative error in whole per cent."""
    return f"{round(100 * share):+,}%" if math.isfinite(share) else ""


def _interval(interval: Interval, kind: str) -> str:
    return (
        f"{figure(interval.estimate)} ({kind}: {figure(interval.low)} to {figure(interval.high)})"
    )


def _share(what: str, seen: float, true: Interval) -> str:
    if seen <= 1.005 * true.estimate:
        return f" So sampling noise has not widened this {what}."
    share, most, least = (max(1 - value / seen, 0) for value in true)
    return f" So about {share:.0%} of the observed {what} is noise ({least:.0%} to {most:.0%})."


def summarise(cube: xr.Dataset, survey: Survey, candidates: list[Candidate]) -> pd.DataFrame:
    """Each estimator's range on the data, and its range bias and coverage in the study."""
    bias, error = cube["range_bias"], cube["range_bias_mcse"]
    families = bias.count("superpopulation")
    by_variation = (bias.sum("superpopulation") / families).transpose(survey.parameter, ...).values
    errors = ((error**2).sum("superpopulation") ** 0.5 / families).transpose(survey.parameter, ...)
    middle = len(by_variation) // 2
    typical, mcse = by_variation[middle], errors.values[middle]
    off = np.abs(typical) > np.fmax(_TOLERABLE, 1.96 * mcse)
    verdict = np.where(off, np.where(typical > 0, "too wide", "too narrow"), "about right")
    covered, covered_mcse = coverage(cube)
    return pd.DataFrame(
        {
            "estimator": [candidate.name for candidate in candidates],
            "range": [candidate.range for candidate in candidates],
            "range_bias": typical,
            "range_bias_mcse": mcse,
            "range_bias_at_low": by_variation[0],
            "range_bias_at_high": by_variation[-1],
            "verdict": np.where(np.isnan(typical), "", verdict),
            "coverage": covered,
            "coverage_mcse": covered_mcse,
        }
    )
