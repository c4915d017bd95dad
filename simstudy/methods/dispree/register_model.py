"""What DISPREE knows: a register rate in each area, a national survey, and some assumptions."""

from dataclasses import dataclass

import numpy as np

from simstudy import CategorySample, InputError, UnitSample
from simstudy.core.data.arrays import Array, compact
from simstudy.core.data.sample import Sample
from simstudy.methods.dispree.register_needs import REGISTER

_ROUNDING = 0.005  # Register rates may be given in whole per cent.
_MEANINGS = {
    "dispersion": "the assumed variance of the true rates over areas",
    "r": "the assumed correlation of the true and the register rates over areas",
}


@dataclass(frozen=True)
class Register:
    """The data. Arrays have one row, or one for each replicate.

    Attributes:
        rate: q, (row, area).
        mean, dispersion: its unweighted moments over areas, (row, 1).
        n, y: the survey's national counts among those in the register and the rest, (row, 2).
    """

    rate: Array
    mean: Array
    dispersion: Array
    n: Array | None
    y: Array | None

    def survey(self, wanted: str = "the synthetic estimates") -> tuple[Array, Array]:
        """The survey's two rates and their sample sizes. A rate without sample is NaN."""
        if self.n is None or self.y is None:
            raise InputError(
                f"It needs the survey's counts by register status, for {wanted}. Add the "
                "columns n1, y1, n2 and y2, or use the design 'register_survey'."
            )
        return self.y / np.where(self.n > 0, self.n, np.nan), self.n

    def synthetic(self, rate: Array, wanted: str = "the synthetic estimates") -> Array:
        """q p1 + (1 - q) p2."""
        p = self.survey(wanted)[0]
        return p[:, 1:] + (p[:, :1] - p[:, 1:]) * rate

    def unit_correlation(self) -> Array:
        """The correlation of register status and survey answer over the surveyed persons."""
        p, n = self.survey("the correlation over persons, unless `unit_r` gives it")
        share = n[:, :1] / np.maximum(n.sum(axis=1, keepdims=True), 1)
        rate = share * p[:, :1] + (1 - share) * p[:, 1:]
        with np.errstate(divide="ignore", invalid="ignore"):
            return (p[:, :1] - p[:, 1:]) * np.sqrt(share * (1 - share) / (rate * (1 - rate)))


@dataclass(frozen=True)
class Conditional:
    """The normal distribution of each true rate, given the register."""

    mean: Array
    variance: Array
    fell_back: Array | bool
    parameters: dict[str, Array]


def read_register(sample: Sample) -> Register:
    """The register and the survey in a sample. Use it through `sample.cached`."""
    n, y = sample.auxiliary.get("register_n"), sample.auxiliary.get("register_y")
    if sample.by_cell:
        raise InputError("It needs one register rate for each area, and cannot estimate cells.")
    rate = compact(REGISTER.of(sample))
    n, y = _counts_by_status(sample, rate) or (n, y)
    # Rounding would leave a constant register with a dispersion of 1e-33, and a huge slope.
    dispersion = rate.var(axis=1, keepdims=True) * (np.ptp(rate, axis=1, keepdims=True) > 0)
    return Register(rate, rate.mean(axis=1, keepdims=True), dispersion, n, y)


def _counts_by_status(sample: Sample, rate: Array) -> tuple[Array, Array] | None:
    """The national n and y, if the sample's two post-strata are the register's statuses.

    The post-stratum whose share of each area is the register rate holds those in the register.
    Where sizes are unknown, it is taken to be the first.
    """
    if isinstance(sample, UnitSample) and sample.category is not None:
        sample = sample.by_category()
    if not isinstance(sample, CategorySample) or sample.shape[2] != 2 or sample.y is None:
        return None
    n, y = sample.n.sum(axis=1), sample.y.sum(axis=1)
    if sample.size is None:
        return n, y
    size = compact(sample.size)
    total = size.sum(axis=2)
    for order in [0, 1], [1, 0]:
        if (abs(size[..., order[0]] - rate * total) <= 0.5 + _ROUNDING * total).all():
            return n[:, order], y[:, order]
    return None


def assumed(sample: Sample, option: str, value: float | None, known: bool) -> float | None:
    """An option's value, or else with `known` the superpopulation's. Some must have one."""
    if value is None and known:
        value = sample.known.get("variance" if option == "dispersion" else option)
    if value is None and option in _MEANINGS:
        raise InputError(
            f"It needs `{option}`, {_MEANINGS[option]}, which no survey this thin can estimate. "
            f"Add {option} = ..., from the last census, say; or in a study, known = true."
        )
    return value


def area_model(register: Register, mean: Array, dispersion: float, r: float) -> Conditional:
    """Equation 4 under the bivariate normal model of the areas' rates."""
    varies = register.dispersion > 0
    slope = r * np.sqrt(dispersion / np.where(varies, register.dispersion, np.inf))
    variance = dispersion * (1 - r**2 * varies)
    centre = mean + slope * (register.rate - register.mean)
    return Conditional(centre, variance, False, {"slope": slope})


def components_model(
    register: Register, mean: Array, dispersion: float, r: float, unit_r: Array, size: Array
) -> Conditional:
    """Equation 4 under the variance-component model; where that has no solution, `area_model`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        parts = components(register.mean, register.dispersion, mean, dispersion, r, unit_r, size)
        slope = parts.covariance / parts.register_variance
    centre = mean + slope * (register.rate - register.mean)
    variance = np.maximum(parts.variance - slope * parts.covariance, 0)
    if not parts.solved.all():
        simple = area_model(register, mean, dispersion, r)
        centre = np.where(parts.solved, centre, simple.mean)
        variance = np.where(parts.solved, variance, simple.variance)
    return Conditional(centre, variance, ~parts.solved, {**parts.latent, "unit_r": unit_r})


@dataclass(frozen=True)
class Components:
    """The moments of (q, p) in each area, and those of the latent rates behind them."""

    register_variance: Array
    variance: Array
    covariance: Array
    latent: dict[str, Array]
    solved: Array


def components(
    mq: Array, pq: Array, mp: Array, pp: float, r: float, unit_r: Array, size: Array
) -> Components:
    """Split the dispersions pq and pp, about the means mq and mp, into latent and binomial parts.

    The paper's moment equation shows a single size; it has to be averaged over areas.
    """
    inverse = 1 / size
    m = inverse.mean(axis=-1, keepdims=True)
    vq, vp = (pq - m * mq * (1 - mq)) / (1 - m), (pp - m * mp * (1 - mp)) / (1 - m)
    gq, gp = mq * (1 - mq) - vq, mp * (1 - mp) - vp
    within = unit_r * np.sqrt(gq * gp)
    between = r * np.sqrt(pq * pp) - m * within
    latent_r = between / np.sqrt(vq * vp)
    return Components(
        vq + gq * inverse,
        vp + gp * inverse,
        between + within * inverse,
        {"latent_register_variance": vq, "latent_variance": vp, "latent_r": latent_r},
        (vq > 0) & (vp > 0) & (gq >= 0) & (gp >= 0) & (np.abs(latent_r) <= 1),
    )


def survey_rates(mean: float, register_mean: float, unit_r: float) -> Array:
    """The rates among those in the register and the rest that give this correlation."""
    gap = unit_r * np.sqrt(mean * (1 - mean) / (register_mean * (1 - register_mean)))
    rates = mean + gap * np.array([1 - register_mean, -register_mean])
    if rates.min() < -1e-12 or rates.max() > 1 + 1e-12:
        raise InputError(
            f"Two statuses with the means {mean:g} and {register_mean:g} cannot have "
            f"unit_r = {unit_r:g}. Bring it nearer to zero."
        )
    return np.clip(rates, 0, 1)
