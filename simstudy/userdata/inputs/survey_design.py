"""A survey's strata and clusters. Rows that were left out still count towards the design."""

import logging
from typing import Any

import numpy as np

from simstudy.core.data.arrays import Array
from simstudy.core.errors import InputError, name_some
from simstudy.io.cells import counted
from simstudy.io.given import DESIGN, Given
from simstudy.io.labels import group_codes, lacks_group
from simstudy.io.table import Table

log = logging.getLogger(__name__)


def design_roles(given: Given) -> list[str]:
    """Those that the data have. A column that a flag gives another role is not found by name."""
    data = given.data
    taken = [data.find(column) for role, column in given.columns.items() if role not in DESIGN]
    return [r for r in DESIGN if given.has(r) and (r in given.columns or data.find(r) not in taken)]


def survey_design(given: Given) -> tuple[dict[str, Array], dict[str, Any]]:
    """The arguments of `UnitSample` that have a value for each row, and its others."""
    if not (columns := {role: given.require(role) for role in design_roles(given)}):
        return {}, {}
    given.used.add("--lonely")
    data = given.data
    by_row, labels, clusters = data.once(("design", *columns.items()), lambda: _read(data, columns))
    sampled = np.bincount(by_row["stratum"], minlength=len(clusters)) > 0
    if (lone := np.flatnonzero(sampled & (clusters == 1))).size and given.lonely in (None, "fail"):
        what = "cluster" if "cluster" in columns else "row"
        where = f"the stratum {name_some(labels[k] for k in lone)}" if labels else "the survey"
        raise InputError(
            f"{data.name}: {where} has only one {what}, which says nothing of the variance. "
            "Merge it with a like stratum, or give --lonely certainty, adjust or average."
        )
    lonely = None if given.lonely == "fail" else given.lonely
    return by_row, {"stratum_clusters": clusters, "lonely": lonely}


def _read(data: Table, columns: dict[str, str]) -> tuple[dict[str, Array], list[str], Array]:
    """Each row's codes, the strata's labels, and the number of clusters in each."""
    whole = data.whole or data
    placed = ~np.any([lacks_group(whole, column) for column in columns.values()], axis=0)
    whole = whole.take(placed | (kept := np.isin(whole.rows, data.rows)))
    kept = kept[placed | kept]
    found = {role: group_codes(whole, column) for role, column in columns.items()}
    labels, stratum = found.get("stratum", ([], np.zeros(len(whole), np.int64)))
    cluster = found["cluster"][1] if "cluster" in found else np.arange(len(whole))
    pairs = np.unique(stratum * len(whole) + cluster)
    clusters = np.bincount(pairs // len(whole))
    said = [f"{len(labels):,} {'strata' if len(labels) > 1 else 'stratum'}"] * bool(labels)
    said += [counted(len(pairs), "cluster")] * ("cluster" in found)
    rest = "" if kept.all() else f", with the {counted((~kept).sum(), 'row')} left out"
    log.info("  Design: %s%s.", " and ".join(said), rest)
    by_row = {"stratum": stratum[kept]} | ({"cluster": cluster[kept]} if "cluster" in found else {})
    return by_row, labels, clusters
