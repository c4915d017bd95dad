"""Every built-in method, on the input that it declares and on no more."""

import numpy as np
import pytest

from simstudy import AreaSample, InputError, UnitSample
from simstudy.core.parts.apply import apply_estimator, model_of
from simstudy.core.parts.census import CensusUnits
from simstudy.core.parts.needs import SampleField
from simstudy.core.parts.options import bind, is_rule
from simstudy.core.parts.registry import Registry
from simstudy.core.streams import stream

pytestmark = pytest.mark.filterwarnings("ignore:LINARE has no classes")
AREAS, UNITS = 14, 40
LENGTHS = {"area": AREAS, "category": 2, "outcome": 2}
# What `r` uses is up to the user's function.
METHODS = [part for part in Registry().methods() if part.built_in and part.name != "r"]
# Assumptions that have no default.
OPTIONS = {"dispersion": 0.05, "r": 0.8, "unit_r": 0.5}
# Needs that stand for several arrays.
RATES = np.random.default_rng(1).uniform(1, 2, (3, 1, AREAS))
SEVERAL = {
    "indicators": {f"births{time}": RATES[time] for time in range(3)},
    "register_n": {"register_n": [[500, 400]], "register_y": [[400, 50]]},
    "neighbours": {"neighbours": [np.eye(AREAS, k=1) + np.eye(AREAS, k=-1)]},
}


def bound(part, **options):
    assumed = {k: v for k, v in OPTIONS.items() if k in part.options and "dispree" in part.name}
    return bind("estimator", {"use": part.name, **assumed, **options})


def kinds(part):
    """Those that it is made for. A rule takes any, and a method without a survey is given one."""
    return ["counts"] if part.data == ("none",) else part.data or ["counts", "estimates"]


def input_for(method, kind, shuffled=None, without=None):
    """A sample of that kind, at the method's level, with what it declares. `shuffled` is the one
    of "covariates" and "weights" that gets other values."""
    rng, area = np.random.default_rng(0), np.repeat(np.arange(AREAS), UNITS)
    signal = rng.normal(size=AREAS)
    value = signal[area] + rng.normal(size=area.shape)
    x = np.exp(signal[area] / 3 + rng.normal(0, 0.3, area.shape))
    weight, means = rng.uniform(1, 5, area.shape), np.bincount(area, x) / UNITS
    if shuffled == "covariates":
        x, means = x**2, means**3
    auxiliary = {}
    for need in method.needs:
        if need.name in SEVERAL:
            auxiliary |= SEVERAL[need.name]
        elif need.name == "census":
            auxiliary["census"] = [CensusUnits.ordered(area, AREAS, {"x1": x})]
        elif not (need.optional or isinstance(need, SampleField)):
            auxiliary[need.name] = rng.uniform(0.2, 0.8, (1, *map(LENGTHS.get, need.axes)))
    auxiliary.pop(without, None)
    covariates = {} if without == "x" else {"unit_x": x[:, None], "x": 1.1 * means[None, :, None]}
    if kind == "events":
        y, x = rng.poisson(9 * np.exp(signal)), covariates["x"]
        return AreaSample(y=y, exposure=rng.uniform(5, 9, AREAS), x=x)
    by_category = method.part.takes == "category" or method.part.post_strata
    cells = {"category": np.arange(len(area)) % 2, "cell_size": np.full((AREAS, 2), 500)}
    units = UnitSample(
        value=(value > 0) * 1.0 if kind == "counts" else 1 / (1 + np.exp(-value)),
        area=area,
        areas=AREAS,
        weight=weight[::-1] if shuffled == "weights" else weight,
        size=None if without == "size" else 1000,
        auxiliary=auxiliary,
        **covariates,
        **(cells if by_category else {}),
    )
    if without == "n":
        return AreaSample(units.by_area().direct, units.by_area().variance, auxiliary=auxiliary)
    return units if by_category or method.part.takes == "unit" else units.by_area()


def estimates(method, sample):
    return apply_estimator(method, sample, lambda role: stream(0, role)).values


def each(cases):
    return [pytest.param(*case, id=" ".join([case[0].name, *map(str, case[1:])])) for case in cases]


@pytest.mark.parametrize("part", METHODS, ids=str)
def test_a_built_in_method_declares_its_data_covariates_and_weights(part):
    assert is_rule(part) or None not in (part.data, part.covariates, part.weights)


@pytest.mark.parametrize(("part", "kind"), each((p, k) for p in METHODS for k in kinds(p)))
@pytest.mark.parametrize("trait", ["covariates", "weights"])
def test_a_method_uses_exactly_what_it_declares(part, kind, trait):
    method = bound(part)
    sample = input_for(method, kind)
    plain, other = estimates(method, sample), estimates(method, input_for(method, kind, trait))
    assert plain.shape == (1, AREAS) and np.isfinite(plain).all()
    speaker = model_of(method, sample) if is_rule(part) else method
    uses = speaker.declares(trait) and (kind, trait) != ("events", "weights")  # They have none.
    assert uses == (not np.allclose(plain, other, rtol=1e-9, atol=0))


@pytest.mark.parametrize(
    ("use", "options", "uses"),
    [("glmm", {"form": "cell"}, False), ("dispree_finite", {"targets": "covariate"}, True)],
)
def test_a_declaration_that_depends_on_options_is_true_of_those_too(use, options, uses):
    method = bound(Registry().find("estimator", use), **options)
    plain, other = (estimates(method, input_for(method, "counts", s)) for s in (None, "covariates"))
    assert method.declares("covariates") == uses == (not np.array_equal(plain, other))


@pytest.mark.parametrize(
    ("part", "name"),
    each(
        (part, need.name)
        for part in METHODS
        for need in bound(part).needs
        if not need.optional and need.name not in SEVERAL and part.takes != "category"
    ),
)
def test_a_need_that_is_not_met_is_refused_by_name(part, name):
    method = bound(part)
    with pytest.raises(InputError, match=f"It needs `{name}`"):
        estimates(method, input_for(method, kinds(part)[0], without=name))


@pytest.mark.parametrize("part", [p for p in METHODS if p.data == ("counts",)], ids=str)
def test_a_method_for_counts_refuses_estimates(part):
    with pytest.raises(InputError, match="needs counts"):
        estimates(bound(part), input_for(bound(part), "estimates"))
