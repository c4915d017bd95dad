"""Advice on which estimator to trust, from simulations of a user's own design."""

import os
import warnings
from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy.core.errors import InputError, located
from simstudy.core.parts.registry import Registry
from simstudy.core.streams import stream
from simstudy.engine.run import run
from simstudy.io.reading import Source, Table
from simstudy.userdata.advice import cautions
from simstudy.userdata.advice.candidates import methods_for, try_all
from simstudy.userdata.advice.contest import scenario_for
from simstudy.userdata.advice.ranking import ranking
from simstudy.userdata.advice.result import Advice, summarise
from simstudy.userdata.advice.surveys import Survey, survey_of
from simstudy.userdata.advice.variation import fit_variation
from simstudy.userdata.estimation import area_sample, estimate
from simstudy.userdata.inputs.intake import read_survey
from simstudy.userdata.method_text import Method, Plugins, bind_target

_FEWEST_AREAS = 4


def advise(
    data: Source,
    *,
    out: str | os.PathLike[str] | None = None,
    level: float = 0.95,
    seed: int = 0,
    plugins: Plugins = (),
    methods: Method | Sequence[Method] = (),
    replicates: int | None = None,
    jobs: int | None = None,
    progress: bool = False,
    **inputs: Any,
) -> Advice:
    """Say how much of a survey's spread is noise, and which estimator suits each aim.

    It fits the variation between areas, and simulates the survey's own areas and sample sizes
    under several families, across the plausible range of that variation.

    Args:
        data: a DataFrame, or the path of a file. It holds counts (`area`, `n`, `y`), direct
            estimates (`area`, `direct`, `se`, and perhaps `n`) or units (`area`, `value`).
        out: where to write the report, an HTML page. By default nothing is written.
        level: of all intervals.
        seed: for the simulations, and for the estimators that draw at random.
        plugins: Python files, whose estimators and models compete too.
        methods: further estimators, as `simstudy.estimate` takes them.
        replicates: in each cell of the study. By default 20 to 400, fewer with more areas.
        jobs, progress: as in `simstudy.run`.
        inputs: the keywords of `simstudy.estimate` that name columns, choose rows, and give a
            file's form.

    Returns:
        The advice. Print it for the short answer, or see `best`, `true_range` and `estimates`.
    """
    _check(replicates, inputs)
    if out is not None:
        from simstudy.display.page import check_page_path

        check_page_path(Path(out))
    files = [Path(p) for p in ([plugins] if isinstance(plugins, str | os.PathLike) else plugins)]
    further: Any = methods if isinstance(methods, list | tuple) else [methods]
    with warnings.catch_warnings(record=True, action="always") as caught:
        target = bind_target(inputs.pop("target", None), registry := Registry(files))
        read = read_survey(data, target=target, **inputs)
        table, columns = read.data, read.keywords
        given: dict[str, Any] = {"level": level, "seed": seed, "by": "area", **columns}
        survey = _survey(table, columns)
        # The direct estimator refuses no data, so what this refuses is the level or the seed.
        estimate(table, "direct", **given)
    # They are given at once, and again with the advice, which may be passed on without them.
    on_reading = {str(each.message): each.category for each in caught}
    for message, category in on_reading.items():
        warnings.warn(message, category, stacklevel=2)
    variation = fit_variation(survey, level, stream(int(seed), "advice"))
    named = methods_for(survey, variation, registry, further)
    candidates, left_out = try_all(named, table, files, **given)
    title = f"Advice on {Path(table.name).name}: {len(survey.direct):,} sampled areas"
    settings: Any = {"seed": seed, "level": level, "plugins": files, "replicates": replicates}
    scenario = scenario_for(survey, variation, candidates, title=title, **settings)
    cube = run(scenario, jobs=jobs, progress=progress)
    estimates = pd.concat([c.estimates for c in candidates], ignore_index=True)
    advice = Advice(
        title=title,
        level=level,
        observed_range=survey.unit * float(np.ptp(survey.direct)),
        observed_sd=survey.unit * float(survey.direct.std(ddof=1)),
        variation=variation,
        ranking=ranking(cube, level, candidates),
        summary=summarise(cube, survey, candidates),
        estimates=estimates,
        methods={candidate.name: candidate.method for candidate in candidates},
        warnings=[
            *on_reading,
            *cautions.about_data(survey, variation),
            *cautions.about_estimators(candidates, cube),
            *left_out,
        ],
        scenario=scenario,
        cube=cube,
    )
    if out is not None:
        from simstudy.userdata.advice.advice_page import write_report

        write_report(advice, Path(out))
    return advice


def _survey(table: Table, columns: dict[str, Any]) -> Survey:
    sample, prepared = area_sample(table, **columns)
    with located(table.name):
        if sample.exposure is not None:
            raise InputError(
                "The advice does not simulate events with an exposure. If that counts people, "
                "give it as --n; otherwise use `estimate` with poisson_gamma and triple_goal."
            )
        if (areas := int(sample.sampled.sum())) < _FEWEST_AREAS:
            raise InputError(
                f"The variation between areas cannot be judged from fewer than {_FEWEST_AREAS} "
                f"sampled areas, and there are {areas}. Publish the direct estimates."
            )
        return survey_of(sample, prepared.unit)


def _check(replicates: Any, inputs: dict[str, Any]) -> None:
    if replicates is not None and not (isinstance(replicates, Integral) and int(replicates) >= 10):
        raise InputError(f"--replicates {replicates} is not allowed. Give 10 or more.")
    if keyword := min(inputs.keys() & {"x", "z", "frame", "by", "tables", "columns"}, default=None):
        raise InputError(
            f"advise takes no `{keyword}`: it studies estimators without covariates, on one table. "
            "To use more, write a scenario, or call `estimate`."
        )
