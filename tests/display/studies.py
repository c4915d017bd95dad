"""Small studies whose cubes have every shape that the engine can make."""

import functools

import simstudy
from simstudy.io.cubes import save

MARKUP = '<img src="missing.png"><script>document.title = "ran"</script> $a_b$ & 100% *x* \\z'
FORMULA = "=SUM(1,2)"
BASE = {
    "title": "A study",
    "seed": 1,
    "populations": 20,
    "samples": 2,
    "estimators": ["direct", "eb", "ceb"],
    "measures": ["range_bias"],
    "superpopulation": {"use": "beta", "mean": 0.3, "rho": 0.05, "areas": 12},
    "design": {"use": "binomial", "n": 30},
}
RHO, SIZES = [0.01, 0.02, 0.05, 0.1, 0.2], [10, 30, 100]
FAMILIES = ["beta", "logit_normal", "truncated_normal"]
FOUR = ["range_bias", "rmse", "asde", "coverage"]
UNEQUAL = {"use": "binomial", "n": [0, 0, 2, 3, 5, 8, 10, 20, 30, 50, 100, 200]}
ENDS = [{"use": end, "per_area": True} for end in ("lower_error", "upper_error")]
MANY = ["direct", "eb", "ceb", "st", {"use": "ceb", "name": "ceb_known", "known": True}]
MANY += [{"use": "eb", "name": f"mine {i}"} for i in range(10)]

STUDIES = {
    "no grid": {"measures": [*FOUR, "boundary_rate"], "estimators": MANY},
    "one of each": {"estimators": ["eb"], "populations": 1, "samples": 1, "grid": {"n": [30]}},
    "zipped": {"grid": {"rho": RHO, "n": [5, 10, 20, 40, 80], "zip": [["rho", "n"]]}},
    "zipped with repeats": {
        "grid": {"rho": [0.01, 0.01, 0.1], "n": [10, 30, 30], "zip": [["rho", "n"]]}
    },
    "excluded": {"grid": {"rho": RHO, "n": SIZES, "exclude": [{"n": 10}, {"rho": 0.1}]}},
    "named": {
        "grid": {
            "n": {"equal": 30, "skewed": {"rule": "lognormal", "mean": 30, "sd": 1.15}},
            "superpopulation": FAMILIES,
            "ceb.known": [False, True],
        }
    },
    "groups": {
        "design": UNEQUAL,
        "groups": ["all", "unsampled", {"name": "small", "n": {"from": 1, "to": 9}}],
        "measures": ["rmse", "coverage"],
        "grid": {"rho": RHO},
    },
    "own axes": {
        "design": UNEQUAL,
        "groups": ["sampled"],
        "measures": ["bias", {"use": "rmse", "per_area": True}, "quantiles", "quantile_coverage"],
        "grid": {"rho": [0.02, 0.1]},
    },
    "reference": {"reference": "eb", "measures": FOUR[:2], "grid": {"n": SIZES}},
    "kept": {"keep": "replicates", "measures": FOUR[:2], "grid": {"n": [10, 100]}},
    "kept intervals": {"keep": "replicates", "measures": ["coverage", *ENDS]},
    "shared": {"streams": "shared", "grid": {"rho": RHO}},
    "long axis": {"samples": 1, "grid": {"rho": {"from": 0.001, "to": 0.2, "count": 500}}},
    "two long axes": {
        "grid": {
            "rho": {"from": 0.001, "to": 0.3, "count": 10, "scale": "log"},
            "n": {"from": 10, "to": 120, "count": 12},
        }
    },
    "many estimators": {"estimators": MANY, "grid": {"rho": RHO}},
    "five axes": {
        "grid": {
            "mean": [0.3, 0.5],
            "rho": [0.02, 0.05, 0.1],
            "n": SIZES,
            "areas": [10, 20],
            "superpopulation": FAMILIES,
        }
    },
    "nothing applies": {"estimators": ["direct"], "measures": ["boundary_rate"]},
    "markup": {
        "title": MARKUP,
        "estimators": ["direct", *({"use": "eb", "name": n} for n in (MARKUP, FORMULA, "_x$^$"))],
        "measures": ["rmse", {"use": "range_bias", "name": "range_$^$"}],
        "grid": {"n": {"$^$": 10, "<b>_": 30, "@cmd": 50}, "rho": [0.02, 0.1]},
    },
}


@functools.cache
def cube(name):
    """The cube of one of the studies. Do not change it."""
    return simstudy.run(BASE | STUDIES[name], jobs=1)


def saved(name, folder):
    """The path of that cube, written in a folder."""
    save(cube(name), path := folder / f"{name}.nc")
    return path
