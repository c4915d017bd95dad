"""What a decorator records, and how built-in parts are found."""

import shutil
import subprocess
import sys
import typing
from typing import Annotated

import cloudpickle
import pytest

import simstudy
from simstudy import InputError
from simstudy import UnitSample as Microdata
from simstudy.core.parts import INPUTS
from simstudy.core.parts.built_in import definitions
from simstudy.core.parts.registry import Registry
from tests.helpers import ROOT, assert_same_bits, write_scenario


class Households(Microdata):
    pass


AreaSample = simstudy.CategorySample  # A name that misleads.


@pytest.mark.parametrize(
    ("annotation", "level"),
    [
        (Microdata, "unit"),
        ("Microdata", "unit"),
        ("'Microdata'", "unit"),
        ("Cells", "category"),
        ("AreaSample", "category"),
        ("Households", "unit"),
        ("simstudy.UnitSample", "unit"),
        ("only_for_checkers.UnitSample", "unit"),
        (Annotated["Microdata", "an AreaSample would not do"], "unit"),
        (typing.Optional["Microdata"], "unit"),
        (typing.TypeVar("S", bound=Microdata), "unit"),
        ("Microdata | simstudy.AreaSample", "any"),
        ("Microdata | CategorySample", "any"),
        (typing.TypeVar("T", Microdata, Households), "unit"),
        (typing.Any, "area"),
    ],
    ids=str,
)
def test_the_type_of_sample_is_resolved_here_and_on_a_worker(annotation, level):
    from simstudy import CategorySample as Cells  # noqa: F401

    def typed(sample):
        return sample.direct

    typed.__annotations__["sample"] = annotation
    simstudy.estimator(typed)
    part = Registry().find("estimator", "typed")
    assert cloudpickle.loads(cloudpickle.dumps(part)).takes == part.takes == level


def test_a_type_of_sample_that_cannot_be_resolved_is_named():
    @simstudy.estimator
    def untyped(sample: "Missing"):  # noqa: F821
        return sample.direct

    with pytest.warns(UserWarning, match="'Missing' is unknown"):
        assert Registry().find("estimator", "untyped").takes == "area"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"data": ["count"]}, "Did you mean 'counts'"),
        ({"covariate": True}, "Did you mean 'covariates'"),
        ({"needs": [5]}, "simstudy.Need"),
        ({"colour": "puce"}, "Unknown colour"),
        ({"added": ["shif"]}, "Did you mean 'shift'"),
        ({"survey_defaults": {"clip": True}}, "no option 'clip'"),
        ({"weights": "no"}, "True, False"),
    ],
)
def test_a_bad_declaration_is_refused(settings, message):
    def declared(sample, shift=0.0):
        return sample.direct

    with pytest.raises(InputError, match=message):
        simstudy.estimator(**settings)(declared)


DESIGN = """
@simstudy.design{}
def noisy(population, rng, samples{}):
    truth = np.repeat(population.values, samples, axis=0)
    return simstudy.AreaSample(truth + rng.normal(0, 0.1, truth.shape), se=0.1, n=9)
"""


def test_an_option_that_is_marked_as_added_changes_no_draw_at_its_default(tmp_path):
    def cube(decorator, option, **given):
        design = {"use": "noisy", **given}
        return simstudy.run(
            write_scenario(tmp_path, DESIGN.format(decorator, option), design=design)
        )

    before, added = cube("", ""), ('(added=["lag"])', ", lag: int = 0")
    assert_same_bits(cube(*added), before)
    assert_same_bits(cube(*added, lag=0), before)
    for other in cube(*added, lag=1), cube("", added[1]):
        assert (other["rmse"] != before["rmse"]).all()


@pytest.mark.parametrize("kind", INPUTS)
def test_the_parts_found_without_importing_are_those_that_importing_gives(kind):
    parts = Registry().methods() if kind in ("estimator", "model") else Registry().all(kind)
    imported = {p.name: (p.source.__module__, p.colour, p.percent) for p in parts if p.built_in}
    found = {
        d.name: (d.module, d.settings.get("colour"), d.settings.get("percent", False))
        for name in imported
        for d in definitions(kind, name)
    }
    assert found == imported and len(list(definitions(kind))) == len(imported)


def test_a_part_loads_no_other_family():
    code = (
        "import sys; from simstudy.core.parts.options import bind; bind('estimator', 'direct')\n"
        "print(*{name.split('.')[2] for name in sys.modules if name[:17] == 'simstudy.methods.'})"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert set(done.stdout.split()) == {"direct", "common"}


NEW_METHOD = """
import simstudy

@simstudy.estimator(
    name = 'brand_new', data=["estimates"], covariates=False, weights=True, colour="teal",
    needs=[simstudy.Need("last_year")],
)
def  _formula (sample):
    return (sample.direct + sample.auxiliary["last_year"]) / 2
"""
FINGERPRINT = "from simstudy.engine.store.fingerprint import own_source; print(own_source())"


def test_a_new_built_in_method_needs_only_its_folder_and_counts_as_source(tmp_path):
    def python(*arguments):
        done = subprocess.run([sys.executable, *arguments], cwd=tmp_path, capture_output=True)
        assert done.returncode == 0, done.stderr
        return (done.stdout + done.stderr).decode()

    shutil.copytree(ROOT / "simstudy", tmp_path / "simstudy", ignore=lambda *_: ["__pycache__"])
    shutil.copy(ROOT / "Makefile", tmp_path)
    before = python("-c", FINGERPRINT)
    (folder := tmp_path / "simstudy/methods/new/deep").mkdir(parents=True)
    (folder / "formula.py").write_text(NEW_METHOD)
    (tmp_path / "data.csv").write_text("area,direct,se,last_year\na,1,1,4\nb,2,1,8\n")
    said = python("-m", "simstudy", "estimate", "data.csv", "-m", "brand_new", "--x", "se")
    assert "a,brand_new,2.5" in said and "brand_new takes no covariates" in said
    assert "needs last_year" in python("-m", "simstudy", "list")
    assert python("-c", FINGERPRINT) != before
    rules = subprocess.run(["make", "-pq"], cwd=tmp_path, capture_output=True, text=True).stdout
    assert "simstudy/methods/new/deep/formula.py" in rules


def test_a_users_colour_and_per_cent_reach_figures_through_the_cube(tmp_path):
    from simstudy.display import cube as cubes
    from simstudy.display import layout, style

    plugin = """
    @simstudy.estimator(colour="wine")
    def mine(sample):
        return sample.direct

    @simstudy.measure(percent=True)
    def above(estimate, truth):
        return estimate > truth
    """
    keys = {"estimators": ["eb", "mine"], "measures": ["above", "rmse", "range_bias"]}
    simstudy.run(write_scenario(tmp_path, plugin, **keys), out=tmp_path / "cube.nc")
    cube = simstudy.load(tmp_path / "cube.nc")
    assert [look.color for look in layout.looks(cube).values()] == [style.BLUE, style.WINE]
    assert [cubes.is_fraction(cube, name) for name in keys["measures"]] == [True, False, True]
