"""The figures that follow from other printed figures, through the estimators themselves."""

import itertools
from collections.abc import Mapping

import numpy as np

from simstudy.core.data.population import Population
from simstudy.core.data.sample import AreaSample
from simstudy.methods.dispree import dispree_area, dispree_components, dispree_synthetic
from simstudy.papers.bands import Key, item_name, rounding
from simstudy.papers.fidelity import Role, Row, number

_SURVEY = np.array([[12915, 7760]])
_INPUTS = ("register dispersion", "dispersion", "correlation over areas", "p1", "p2")
# The survey of 1997: its two rates, and over counties each one's variance and its covariance with
# the share in the register, whose variance is 1.03e-3.
_RATES_1997 = 0.931, 0.141
_COUNTIES_1997 = {"registered": (2.19e-4, 5.09e-6), "others": (5.61e-4, -4.83e-5)}


def algebraic_rows(printed: Mapping[Key, str], population: Population) -> list[Row]:
    """Each band is the range over the rounding of the inputs, widened by the figure's own."""
    inputs = [printed["Census", "", column] for column in _INPUTS]
    ends = [(float(text) - rounding(text), float(text) + rounding(text)) for text in inputs]
    corners = [_figures(population, *corner) for corner in itertools.product(*ends)]
    rows = []
    for key, ours in _figures(population, *map(float, inputs)).items():
        values, slack = [corner[key] for corner in corners], rounding(printed[key])
        # The stand-in's sizes were scaled to fit the latent variances.
        role: Role = "calibration" if "latent" in key[2] else "exact"
        band = min(values) - slack, max(values) + slack
        rows.append(number(item_name(key), float(printed[key]), ours, *band, role))
    return rows


def _figures(
    population: Population, pq: float, pp: float, r: float, p1: float, p2: float
) -> dict[Key, float]:
    register = population.auxiliary["register"]
    register = register.mean() + np.sqrt(pq / register.var()) * (register - register.mean())

    def surveyed(*rates: float) -> AreaSample:
        known = {"register": register, "register_n": _SURVEY, "register_y": _SURVEY * rates}
        nobody = np.zeros(register.shape, int)
        return AreaSample(y=nobody, n=nobody, size=population.size, auxiliary=known)

    sample = surveyed(p1, p2)
    synthetic, area = dispree_synthetic(sample, pp), dispree_area(sample, pp, r)
    fitted = dispree_components(sample, pp, r).parameters
    later = dispree_synthetic(surveyed(*_RATES_1997), pp)
    figures = {
        ("Census", "", "correlation over persons"): fitted["unit_r"],
        ("Synthetic", "", "dispersion"): synthetic.dispersion,
        ("Synthetic", "", "sd"): synthetic.se,
        ("Area model", "", "dispersion"): area.dispersion,
        ("Area model", "", "sd"): area.se,
        ("Components model", "", "latent register variance"): fitted["latent_register_variance"],
        ("Components model", "", "latent variance"): fitted["latent_variance"],
        ("Components model", "", "latent correlation"): fitted["latent_r"],
        ("Survey of 1997", "", "dispersion kept"): later.dispersion / pq,
    }
    for status, (variance, covariance) in _COUNTIES_1997.items():
        key = "Survey of 1997", status, "correlation of share and rate"
        figures[key] = covariance / np.sqrt(1.03e-3 * variance)
    return {key: float(np.mean(value)) for key, value in figures.items()}
