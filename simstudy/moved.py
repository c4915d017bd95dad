"""The import paths of version 0.1.0, which lead to the modules' present homes."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# An old package and a new one: the modules that went there, as OLD or OLD>NEW. "." is the package.
_MOVES = {
    ("core", "core.data"): "arrays batch population sample sample_by_category sample_by_unit",
    ("core", "core.parts"): "apply options registry single",
    ("core", "core.results"): "ensemble estimate fit",
    ("designs", "designs"): "cells>area_fractions",
    ("designs", "designs.stand_ins"): "municipalities register_survey",
    ("engine", "engine.plan"): "grid groups layout>cuts preflight scenario slips study",
    ("engine", "engine.execute"): "attempts cluster drawing schedule shipping tasks workers",
    ("engine", "engine.score"): "delta outcome scoring selection series",
    ("engine", "engine.store"): "cube>cube_maker fingerprint journal summary>troubles",
    ("estimators", "methods"): ". direct dispree ensemble_rules linare linear_bayes multivariate "
    "survey_regression>nested_error",
    ("estimators", "methods.census_update"): "spree symptomatic",
    ("estimators", "methods.post_strata"): "glmm shrinkage synthetic",
    ("io", "io"): "tables>reading",
    ("measures", "measures"): "intervals>interval_ends relative>accuracy",
    ("models", "methods"): ". beta_binomial fay_herriot hierarchical_bayes>beta_binomial "
    "logit_normal nested_error",
    ("superpopulations", "superpopulations.stand_ins"): "boats censuses labour_force register",
    ("survey", "userdata"): ". advice estimation planning validation",
    ("survey.advice", "userdata.advice"): "result variation",
}
HOMES = {
    f"simstudy.{old}.{names[0]}".rstrip("."): f"simstudy.{new}.{names[-1]}".rstrip(".")
    for (old, new), modules in _MOVES.items()
    for names in (module.split(">") for module in modules.split())
}


class _Importer:
    """Gives each old path a module of its own, which has all that the new one has."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        loader: Any = self
        return ModuleSpec(name, loader, is_package=True) if name in HOMES else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        names = vars(import_module(HOMES[module.__name__]))
        vars(module).update({k: v for k, v in names.items() if k not in vars(module)})


# It comes first, since an old folder that holds only its cache would pass for a package.
sys.meta_path.insert(0, _Importer())
