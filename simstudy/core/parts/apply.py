"""Running an estimator on a batch of samples. Studies and a user's own data both come here."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from simstudy.core.data.kinds import KINDS
from simstudy.core.data.sample import Sample
from simstudy.core.errors import ContractError, InputError, located
from simstudy.core.parts import SAMPLE_FIELDS
from simstudy.core.parts.options import Bound, bind, is_rule
from simstudy.core.results.estimate import Estimate
from simstudy.core.results.fit import Fit
from simstudy.core.results.flags import data_flags

# From the name of a role to its own random stream.
Streams = Callable[[str], np.random.Generator]


def apply_estimator(estimator: Bound, sample: Sample, streams: Streams) -> Estimate:
    """The estimates for a batch, shaped as `sample.target_shape`.

    The estimator gets the kind of sample that it asks for. Where estimates are wanted by cell,
    an area-level estimator runs on each category in turn.
    """
    view = _view(estimator, sample)
    if estimator.part.kind == "model":
        estimate = fit_model(estimator, sample, streams).estimate()
    else:
        inputs = _inputs(estimator, view, streams, f"estimator {estimator.name}")
        if is_rule(estimator.part):
            model = model_of(estimator, sample)
            with located(str(model)):
                inputs["model"] = fit_model(model, sample, streams)
        estimate = _as_estimate(_call(estimator, view, inputs))
    _check_shape(estimate.shape, view)
    if "none" not in (estimator.part.data or ()):
        estimate = estimate.flagged(data_flags(view, estimate._source))
    if view.target_shape != sample.target_shape:
        return estimate.unfolded(sample.target_shape[2])
    return estimate


def fit_model(model: Bound, sample: Sample, streams: Streams) -> Fit:
    """The model fitted to a batch: once, however many estimators use it."""
    view = _view(model, sample)

    def fitted() -> Fit:
        fit = _call(model, view, _inputs(model, view, streams, f"model {model.stream_key}"))
        if not isinstance(fit, Fit):
            raise ContractError(
                f"It returned {type(fit).__name__}. Return simstudy.Fit(mean, variance)."
            )
        _check_shape(fit.shape, view)
        return fit

    return sample.remember(("model", model.key), fitted)


def model_of(rule: Bound, sample: Sample) -> Bound:
    """The model that a rule was given, or else its default for these data.

    A rule's `finite = false` holds for its model too.
    """
    if (model := rule.model) is None:
        assert rule.part.model is not None
        model = bind("model", rule.part.model(_view(rule, sample)), *(rule.choices or ()))
    if rule.options.get("finite") is False and model.options.get("finite") is True:
        return replace(model, options={**model.options, "finite": False})
    return model


def as_run(method: Bound, sample: Sample) -> Bound:
    """The method, with the model that a rule takes by default for these data."""
    return replace(method, model=model_of(method, sample)) if is_rule(method.part) else method


def check_needs(bound: Bound, sample: Sample) -> None:
    """Refuse a sample that lacks something that a method declares."""
    if sample.target is not None:
        sample.target.check_method(bound)
    if bound.part.data and "none" not in bound.part.data:
        sample.require(*(KINDS[name] for name in bound.part.data))
    for need in bound.needs:
        need.of(sample)
    if bound.declares("oracle") and "truth" not in sample.auxiliary:
        raise InputError("As an oracle it needs the true values, so it can only enter a study.")


def _view(bound: Bound, sample: Sample) -> Sample:
    match bound.part.takes:
        case "area":
            return sample.per_category() if sample.by_cell else sample.by_area()
        case "category":
            return sample.by_category()
        case "unit":
            return sample.by_unit()
    return sample


def _inputs(bound: Bound, view: Sample, streams: Streams, role: str) -> dict[str, Any]:
    check_needs(bound, view)
    view = view if bound.part.built_in else view.c_ordered()
    inputs: dict[str, Any] = {"sample": view}
    for name in bound.part.inputs:
        if name == "rng":
            inputs[name] = streams(role)
        elif name in SAMPLE_FIELDS:
            inputs[name] = getattr(view, name)
            if inputs[name] is None:
                raise InputError(
                    f"It asks for `{name}`, which these data lack. Add it, or drop it."
                )
    return inputs


def _call(bound: Bound, view: Sample, inputs: dict[str, Any]) -> Any:
    if not bound.part.single:
        return bound(**inputs)
    from simstudy.core.parts.single import estimate_singly

    return estimate_singly(bound, view, inputs)


def _as_estimate(result: Any) -> Estimate:
    if isinstance(result, Estimate):
        return result
    if isinstance(result, Fit):
        return result.estimate()
    try:
        if result is not None and not isinstance(result, tuple):
            return Estimate(result)
    except (TypeError, ValueError):
        pass
    raise ContractError(
        f"It returned {type(result).__name__}. Return an array of numbers, or "
        "simstudy.Estimate(values, se)."
    )


def _check_shape(shape: tuple[int, ...], view: Sample) -> None:
    if shape != view.target_shape:
        axes = "replicate, area, category" if view.by_cell else "replicate, area"
        raise ContractError(
            f"It returned shape {shape}, but ({axes}) = {view.target_shape} is needed. Reduce "
            "over areas with axis=-1 and keepdims=True, or write it for one sample at a time "
            "and register it with single=True."
        )
