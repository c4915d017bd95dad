"""How often `simstudy advise` is right, on surveys drawn from known populations.

    python -m benchmarks advice             the targets, on the real populations
    python -m benchmarks.advice real        the same, case by case
    python -m benchmarks.advice range       the interval for the true range, on made-up populations
    python -m benchmarks.advice regret      the advised estimators, beside the best ones

The last three print Markdown tables.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd

import simstudy
from benchmarks.known_cases import CASES, REAL_CASES, known_design, known_values, surveys_of
from benchmarks.made_surveys import MADE_CASES
from benchmarks.real_surveys import FOLDER
from benchmarks.timing import Row
from simstudy.io.writers import render
from simstudy.userdata.advice.candidates import MODEL, ORDERED, QUICK

SURVEYS = 50
LOSSES = {
    "areas": "rmse",
    "range": "range_rmse",
    "distribution": "root_asde",
    "ranks": "rank_rmse",
    "intervals": "interval_score",
}


def scores(name: str, surveys: int, level: float = 0.95, case: Any = None) -> pd.DataFrame:
    """A row for each survey: the quick advice beside the truth."""
    found = []
    for truth, data in surveys_of(name, surveys, case):
        with warnings.catch_warnings(action="ignore"):
            advice = simstudy.advise(data, level=level, study=False)
        tables = dict(list(advice.estimates.groupby("method")))
        own, ordered = tables[QUICK[MODEL]], tables[QUICK[ORDERED]]["estimate"]
        true, (_, low, high) = np.ptp(truth), advice.true_range
        found.append(
            {
                "areas": np.mean((own["estimate"] - truth) ** 2),
                "distribution": np.mean((np.sort(ordered) - np.sort(truth)) ** 2),
                "covered": np.mean((own["lower"] <= truth) & (truth <= own["upper"])),
                "range_covered": low <= true <= high,
                "width": (high - low) / (true or 1),
                "too low": high < true,
                "too high": low > true,
                "warns": not advice.variation.detected,
                "not mixed": not advice.variation.converged,
            }
        )
    return pd.DataFrame(found)


def summed_up(scored: pd.DataFrame) -> pd.Series:
    """The errors as roots of their means, the median width, and the mean of the rest."""
    means = scored.mean()
    means[["areas", "distribution"]] **= 0.5
    means["width"] = scored["width"].median()
    return means


def on_real_populations() -> dict[int, tuple[pd.DataFrame, pd.DataFrame]]:
    """For the first 10 surveys and for all: a row a case, of this version and of 0.1.0."""
    work = (joblib.delayed(scores)(name, SURVEYS) for name in REAL_CASES)
    scored = dict(zip(REAL_CASES, joblib.Parallel(-1)(work), strict=True))
    old = pd.read_csv(FOLDER / "version_0.1.0.tsv", sep="\t", index_col=["surveys", "case"])
    return {
        count: (
            pd.DataFrame({k: summed_up(v[:count]) for k, v in scored.items()}).T,
            old.loc[count],
        )
        for count in (10, SURVEYS)
    }


def rows() -> Iterator[Row]:
    for count, (new, old) in on_real_populations().items():
        ratios = np.exp(
            np.log(new[["areas", "distribution"]] / old[["areas", "distribution"]]).mean()
        )
        for what, value, target in (
            ("areas' 95% intervals cover", 100 * new["covered"].mean(), 93),
            ("true range covered", 100 * new["range_covered"].mean(), 85),
        ):
            yield Row(f"{count} surveys: {what}", value, "the target", target, at_most=1, unit="%")
        for what, value, target in (
            ("width of that interval", new["width"].mean() / old["width"].mean(), 1.15),
            ("RMSE of location_scale", ratios["areas"], 0.87),
            ("root ASDE of order_statistics", ratios["distribution"], 0.72),
        ):
            what = f"{count} surveys: {what}, over version 0.1.0's"
            yield Row(what, value, "the target", target, at_least=1, unit="")


def regrets(name: str, surveys: int, populations: int, replicates: int | None) -> pd.DataFrame:
    """For each survey and aim, the advised estimator's true loss over the best one's, less one.

    True losses come from a study of the case's own population, which the advice never sees.
    """
    advised, estimators = [], {}
    with warnings.catch_warnings(action="ignore"):
        for seed, (_, data) in enumerate(surveys_of(name, surveys)):
            advice = simstudy.advise(data, seed=seed, replicates=replicates, jobs=1)
            advised.append(advice.best)
            estimators |= dict(zip(advice.methods, advice.scenario["estimators"], strict=True))
        scenario = {
            "seed": 1,
            "populations": populations,
            "samples": 1,
            "estimators": list(estimators.values()),
            "measures": list(LOSSES.values()),
            "superpopulation": {"use": known_values, "case": name},
            "design": {"use": known_design, "case": name},
        }
        cube, found = simstudy.run(scenario, jobs=1), []
    for aim, measure in LOSSES.items():
        loss = cube[measure].to_pandas()
        for name_ in (best[aim] for best in advised):
            # A range that is always found exactly is no unit to measure others in.
            regret = loss[name_] / loss.min() - 1 if loss.min() > 0 else np.nan
            found.append((name, aim, name_, loss.idxmin(), regret))
    return pd.DataFrame(found, columns=["case", "aim", "advised", "best", "regret"])


def _regret_table(found: pd.DataFrame) -> pd.DataFrame:
    own = found[["advised", "best"]].isin([MODEL, ORDERED]).add_prefix("location_scale ")
    by_aim = found.join(own).groupby("aim", sort=False)
    table = by_aim["regret"].agg(["median", "mean", "max"]).join(by_aim[list(own)].mean())
    worst = found.loc[by_aim["regret"].idxmax()].set_index("aim")["case"]
    return table.map("{:.1%}".format).assign(worst=worst).reset_index()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("table", choices=["real", "range", "regret"])
    parser.add_argument("--surveys", type=int, help="for each case: by default 250, or 4")
    parser.add_argument("--populations", type=int, default=300, help="for the true losses")
    parser.add_argument("--case", action="append", choices=list(CASES), metavar="NAME")
    parser.add_argument("--rows", type=Path, help="regret: also write each choice to this CSV file")
    given, parallel = parser.parse_args(), joblib.Parallel(-1)
    if given.table == "real":
        new, old = on_real_populations()[SURVEYS]
        new[["areas", "distribution"]] /= old[["areas", "distribution"]]
        tables = [new.round(3).rename_axis("case").reset_index()]
    elif given.table == "range":
        names, columns = given.case or MADE_CASES, ["range_covered", "too low", "too high", "warns"]
        found = parallel(joblib.delayed(scores)(name, given.surveys or 250) for name in names)
        shares = pd.DataFrame([each[columns].mean() for each in found], index=list(names))
        tables = [shares.map("{:.1%}".format).rename_axis("case").reset_index()]
    else:
        # Without variation, ranks and a relative range have no meaning.
        names = [name for name in given.case or CASES if name != "counts, no variation"]
        settings = given.surveys or 4, given.populations, None
        found = pd.concat(parallel(joblib.delayed(regrets)(name, *settings) for name in names))
        if given.rows:
            found.to_csv(given.rows, index=False)
        groups = found.reset_index(drop=True).groupby(lambda k: found["case"].iloc[k] in REAL_CASES)
        tables = [_regret_table(group) for _, group in groups]
    print("\n".join(render(table, "markdown") for table in tables), end="")


if __name__ == "__main__":
    main()
