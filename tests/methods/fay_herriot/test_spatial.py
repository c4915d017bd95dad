"""The spatial model, against R's sae, dense matrices, and its own true parameters."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import spatial, stats

import simstudy
from simstudy import AreaSample, InputError
from simstudy.methods.common import area_map
from tests.helpers import scenario
from tests.reference import spatial as plain

MODEL = "spatial_fay_herriot"


@pytest.mark.parametrize("fit", ["reml", "ml"])
@pytest.mark.parametrize("name", ["auckland", "auckland_islands"])
def test_the_auckland_fits_are_those_of_sae(data, name, fit):
    case = json.loads((data / "spatial/expected.json").read_text())["cases"][name]
    survey, links = (data / "spatial" / file for file in case["files"])
    method = f"{MODEL}:fit={fit}"
    table = simstudy.estimate(survey, method, x="northing", tables={"neighbours": links})
    expected, fitted = case[fit], table.attrs[method]
    assert table["area"].tolist() == case["area"] and not table["flags"].any()
    assert_allclose(table["estimate"], expected["estimate"], rtol=1e-6)
    assert_allclose(table["se"] ** 2, expected["mse"], rtol=1e-6)
    pairs = zip(expected["beta"].values(), expected["beta_se"].values(), strict=True)
    theirs = [expected["variance"], expected["rho"], *np.ravel(list(pairs))]
    assert_allclose(list(fitted.values()), [*theirs, expected["loglik_ml_form"]], rtol=1e-6)


def random_map(rng, areas, kind="triangles"):
    neighbours = np.zeros((areas, areas))
    if kind == "chain":  # It has the eigenvalue -1, as a lattice does.
        neighbours[np.arange(1, areas), np.arange(areas - 1)] = 1
    else:
        corners = spatial.Delaunay(rng.random((areas, 2))).simplices
        neighbours[corners, np.roll(corners, 1, axis=1)] = 1
    neighbours = np.maximum(neighbours, neighbours.T)
    if kind == "pieces":
        piece = np.append(2, np.arange(areas - 1) % 2)
        neighbours *= piece[:, None] == piece
    return neighbours


def drawn(rng, neighbours, rho, sd=1.0, spread=0.5):
    areas, w = len(neighbours), plain.standardised(neighbours)
    x, d = rng.normal(size=areas), rng.lognormal(-1, spread, areas)
    y = (
        x
        + np.linalg.solve(np.eye(areas) - rho * w, rng.normal(0, sd, areas))
        + rng.normal(0, d**0.5)
    )
    return y, d, np.column_stack([np.ones(areas), x]), w


def fitted(y, d, x, neighbours, **options):
    context = {"x": x[None, :, 1:], "auxiliary": {"neighbours": neighbours[None]}}
    fit = simstudy.fit(MODEL, AreaSample(y, d, known_errors=True, **context), **options)
    return fit, fit.parameters["between_variance"][0], fit.parameters["autocorrelation"][0]


HARD = {
    "five areas": (5, "triangles", 0.5, 1.0, 0.5),
    "rho near 1": (30, "triangles", 0.995, 0.3, 0.5),
    "rho near -1": (20, "chain", -0.98, 0.2, 0.5),
    "no variance": (24, "chain", 0.0, 0.0, 0.5),
    "unequal errors": (15, "triangles", 0.6, 0.3, 4.0),
    "an island and two pieces": (25, "pieces", 0.9, 0.3, 1.0),
}


# With the seeds 12, 14 and 44, a climb from rho near 0 ends on a lower peak.
@pytest.mark.parametrize("seed", [0, 1, 12, 14, 44])
@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize("kind", HARD)
def test_the_highest_maximum_is_found(kind, reml, seed):
    rng = np.random.default_rng(seed)
    neighbours = random_map(rng, *HARD[kind][:2])
    y, d, x, w = drawn(rng, neighbours, *HARD[kind][2:])
    fit, s, rho = fitted(y, d, x, neighbours, fit="reml" if reml else "ml")
    assert fit.converged.all() and fit.boundary[0] == (s == 0 or abs(rho) == 0.9999)
    assert (
        plain.deviance_in_s(y, d, x, w, rho, reml)(s)
        < plain.least_deviance(y, d, x, w, reml) + 1e-6
    )
    assert (fit.se > 0).all() and (fit.se**2 < 5 * d.max()).all()


@pytest.mark.parametrize("reml", [True, False])
def test_an_unsampled_area_is_one_with_an_endless_sampling_variance(reml):
    rng = np.random.default_rng(4)
    neighbours = random_map(rng, 230, "pieces")  # It takes more than one block of columns.
    y, d, x, w = drawn(rng, neighbours, 0.6)
    gaps = np.arange(230) % 9 == 0
    fit, s, rho = fitted(np.where(gaps, np.nan, y), d, x, neighbours, fit="reml" if reml else "ml")
    dense = plain.scoring(y, np.where(gaps, 1e7, d), x, w, reml)
    assert_allclose([s, rho], [dense.s, dense.rho], rtol=1e-5)
    assert_allclose(fit.mean[0], dense.estimate, atol=1e-5)
    assert_allclose(fit.se[0] ** 2, dense.mse(reml), rtol=1e-5)


def test_an_area_without_sampling_error_keeps_its_value():
    rng = np.random.default_rng(6)
    y, d, x, w = drawn(rng, neighbours := random_map(rng, 60), 0.6)
    d[7] = 0
    for reml in True, False:
        fit = fitted(y, d, x, neighbours, fit="reml" if reml else "ml")[0]
        assert fit.mean[0, 7] == y[7] and fit.se[0, 7] == 0
        assert_allclose(fit.mean[0], plain.scoring(y, d, x, w, reml).estimate, atol=1e-5)


def test_at_a_variance_of_zero_it_is_the_plain_model():
    rng = np.random.default_rng(0)
    _, d, x, _ = drawn(rng, neighbours := random_map(rng, 20), 0)
    y = x[:, 1] + rng.normal(0, 0.01, 20)
    fit, s, rho = fitted(y, d, x, neighbours)
    expected = simstudy.fit("fay_herriot", AreaSample(y, d, x=x[:, 1], known_errors=True))
    assert s == rho == 0 and fit.boundary.all()
    assert_allclose(fit.mean, expected.mean)
    assert_allclose(fit.se, expected.se, rtol=0.1)  # Its information is the restricted one.


def test_the_spread_and_the_draws_have_the_posterior_correlations():
    rng = np.random.default_rng(2)
    y, d, x, w = drawn(rng, neighbours := random_map(rng, 40), 0.8, 0.4)
    fit, s, rho = fitted(y, d, x, neighbours)
    dense = plain.Dense(y, d, x, w, s, rho)
    covariance = s * dense.c - s * s * dense.c @ dense.vi @ dense.c
    assert_allclose(fit.variance[0], covariance.diagonal())
    assert_allclose(fit.spread, np.trace(covariance) - covariance.sum() / 40)
    draws = fit.draws(rng, 20_000)[:, 0]
    error = np.sqrt((np.outer(fit.variance, fit.variance) + covariance**2) / len(draws))
    assert (abs(np.cov(draws.T) - covariance) < 4.5 * error).all()


def test_replicates_may_have_maps_of_their_own_and_a_map_is_worked_on_once(monkeypatch):
    rng = np.random.default_rng(8)
    maps = [random_map(rng, 31) for _ in range(2)]
    cases = [(*drawn(rng, maps[k % 2], 0.5)[:3], maps[k % 2]) for k in range(4)]
    made, build = [], area_map.AreaMap
    monkeypatch.setattr(area_map, "AreaMap", lambda *given: made.append(1) or build(*given))
    y, d, x, neighbours = map(np.array, zip(*cases, strict=True))
    batch = AreaSample(y, d, x=x[..., 1:], auxiliary={"neighbours": neighbours}, known_errors=True)
    assert_allclose(simstudy.fit(MODEL, batch).mean, [fitted(*case)[0].mean[0] for case in cases])
    assert len(made) == 2


def lattice(**options):
    return {"use": "spatial", "mean": 5, "sd": 1, "autocorrelation": 0.6, **options}


def test_the_model_recovers_its_own_parameters():
    truths = {"between_variance": 1, "autocorrelation": 0.6, "intercept": 5}
    study = scenario(
        populations=60,
        samples=1,
        estimators=[MODEL],
        measures=["coverage", "mse_bias", *({"use": "parameter", "of": name} for name in truths)],
        superpopulation=lattice(areas=400, sd_of="innovations"),
        design={"use": "normal", "se": 0.7},
    )
    cube = simstudy.run(study, jobs=1)
    truths = {f"parameter_{name}": true for name, true in truths.items()}
    for name, true in (truths | {"coverage": 0.95, "mse_bias": 0}).items():
        assert abs(cube[name] - true) < 4 * cube[f"{name}_mcse"], name


def test_the_superpopulation_has_the_covariance_of_its_map(tmp_path):
    from simstudy.superpopulations.spatial import spatial as draw

    (tmp_path / "map.csv").write_text("area,neighbour\nc,a\na,c\nd,\na,b\nb,a\ne,\n")
    population = draw(np.random.default_rng(0), 50_000, 3, 2, 0.7, tmp_path / "map.csv")
    assert population.labels == tuple("cadbe")
    neighbours = np.zeros((5, 5))
    neighbours[[0, 1, 1, 3], [1, 0, 3, 1]] = 1
    assert (population.auxiliary["neighbours"] == neighbours).all()
    a = np.eye(5) - 0.7 * plain.standardised(neighbours)
    expected = np.linalg.inv(a.T @ a)
    expected *= 4 / expected.diagonal().mean()
    products = (population.values - 3)[:, :, None] * (population.values - 3)[:, None]
    assert (abs(products.mean(axis=0) - expected) < 4 * stats.sem(products)).all()


def test_a_lattice_has_neighbours_that_share_a_side():
    sample = simstudy.replay(
        scenario(
            superpopulation=lattice(areas=7), design={"use": "normal", "se": 1}, estimators=[MODEL]
        )
    ).sample
    places = np.column_stack(np.divmod(np.arange(7), 3))
    assert (sample.auxiliary["neighbours"] == (spatial.distance_matrix(places, places) == 1)).all()


SURVEY = pd.DataFrame({"area": [*"fedcba"], "direct": [1, 2, 4, 5, 7, 6], "se": 0.5})
ONE_WAY = pd.DataFrame({"area": [*"abcde"], "neighbour": [*"bcdef"]})
LINKS = pd.concat([ONE_WAY, ONE_WAY.set_axis(["neighbour", "area"], axis=1)])


def on(links, survey=SURVEY, **inputs):
    return simstudy.estimate(survey, MODEL, tables={"neighbours": links}, **inputs)


def test_one_way_links_and_loops_are_mended_and_said_to_be():
    with pytest.warns(
        UserWarning, match=r"row 1 \(area 'a'\).*one direction only.*both, in 5 rows"
    ):
        assert on(ONE_WAY).equals(on(LINKS))
    with pytest.warns(UserWarning, match="row 11 .*its own neighbour"):
        looped = pd.concat([LINKS, pd.DataFrame({"area": ["c"], "neighbour": ["c"]})])
        assert on(looped).equals(on(LINKS))


def test_the_links_follow_the_surveys_name_for_its_areas_and_the_areas_that_it_drops():
    assert on(LINKS, SURVEY.rename(columns={"area": "county"}), area="county").equals(on(LINKS))
    rest = LINKS[(LINKS != "f").all(axis=1)]
    assert on(LINKS, drop="f").equals(on(rest, SURVEY[1:]))
    assert on(LINKS, where="direct!=1").equals(on(rest, SURVEY[1:]))


def test_further_columns_and_many_islands_get_a_warning():
    with pytest.warns(UserWarning, match="'adjacent' is not used"):
        on(LINKS.assign(adjacent=1))
    with pytest.warns(UserWarning, match=r"no neighbour to 3 of the 6 areas.*'d', 'e', 'f'"):
        on(LINKS[LINKS.isin([*"abc"]).all(axis=1)])


def test_exponentiated_values_serve_as_rates_of_events():
    parts = {"design": {"use": "poisson", "exposure": 0.1}, "estimators": [MODEL, "poisson_gamma"]}
    logs = scenario(superpopulation=lattice(areas=16, sd=0.3), **parts)
    rates = scenario(superpopulation=lattice(areas=16, sd=0.3, exponentiated=True), **parts)
    one, other = (simstudy.replay(each | {"streams": "shared"}) for each in (logs, rates))
    assert_allclose(np.log(other.truth), one.truth)
    assert not other.errors


@pytest.mark.parametrize(
    ("links", "message"),
    [
        (
            LINKS.replace({"neighbour": {"c": "C"}}),
            r"row 2 .*the neighbour 'C' is no area.*Correct",
        ),
        (LINKS.replace({"area": {"c": "x"}}), r"row 3 .*has no area 'x'"),
        (LINKS.assign(neighbour=""), "has no link"),
        (LINKS.rename(columns={"neighbour": "to"}), "no column 'neighbour'"),
    ],
)
def test_a_bad_list_of_neighbours_is_refused(links, message):
    with pytest.raises(InputError, match=message):
        on(links)


def test_a_study_takes_the_map_from_a_table_and_refuses_to_go_without(tmp_path):
    (tmp_path / "map.csv").write_text("area,neighbour\n1,2\n2,1\n2,3\n3,2\n3,4\n4,3\n4,5\n5,4\n")
    study = scenario(estimators=[MODEL], design={"use": "normal", "se": 0.1}, folder=str(tmp_path))
    cube = simstudy.run(study | {"tables": {"neighbours": "map.csv"}}, jobs=1)
    assert cube["replicates"] == 100 and cube["rmse"] < 0.1
    with pytest.raises(InputError, match=r"It needs `neighbours`.*tables\.neighbours"):
        simstudy.run(study, jobs=1)
