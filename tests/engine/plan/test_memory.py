"""Sizes that pass singly, in a process whose memory is capped."""

import re
import resource

import pytest

import simstudy
from simstudy.engine.plan import memory
from tests.engine.runs import start
from tests.helpers import assert_same_bits, scenario, write_scenario

MANY = {"from": 0.2, "to": 0.4, "count": 1000}
WIDE = {"use": "beta", "mean": 0.3, "rho": 0.05, "areas": 100_000}
PER_AREA = [{"use": "rmse", "per_area": True}]


def capped(path, out):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (3_000_000_000,) * 2)

    run = start("run", path, "-o", out, preexec_fn=cap)
    message = run.communicate(timeout=240)[1]
    return run.returncode, message


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"superpopulation": WIDE, "measures": PER_AREA, "grid": {"mean": MANY}}, "per_area"),
        (
            {
                "superpopulation": WIDE,
                "measures": [{"use": "rmse", "over_areas": "mean"}],
                "populations": 100,
                "grid": {"n": list(range(10, 40))},
            },
            "over_areas",
        ),
        ({"populations": 10**6, "samples": 50, "keep": "replicates"}, "keep"),
        (
            {
                "grid": {"mean": MANY, "rho": MANY},
                "estimators": [{"use": "ceb", "name": f"e{k}"} for k in range(20)],
            },
            "1,000,000 cells",
        ),
        (
            {
                "superpopulation": WIDE,
                "measures": PER_AREA,
                "groups": [{"name": f"g{k}", "n": {"to": 20 + k}} for k in range(300)],
            },
            "groups",
        ),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
def test_a_run_that_cannot_fit_is_refused_and_the_earlier_one_is_whole(tmp_path, changes, words):
    out = tmp_path / "cube.nc"
    earlier = simstudy.run(scenario(), out=out)
    progress = {path: path.read_bytes() for path in tmp_path.glob("*.progress/*")}
    code, message = capped(write_scenario(tmp_path, **changes), out)
    assert code == 2 and words in message and "Traceback" not in message, message
    assert re.search(r"needs about [\d,.]+ GB of memory, and [\d.]+ GB is free. Reduce", message)
    assert_same_bits(simstudy.load(out), earlier)
    assert progress == {path: path.read_bytes() for path in tmp_path.glob("*.progress/*")}


def test_a_large_run_that_fits_is_not_refused(tmp_path):
    sizes = {"superpopulation": WIDE, "populations": 2, "samples": 1, "grid": {"n": [5, 10, 20]}}
    code, message = capped(write_scenario(tmp_path, measures=PER_AREA, **sizes), tmp_path / "a.nc")
    assert code == 0, message


def test_workers_are_fewer_where_only_they_would_not_fit(monkeypatch, caplog):
    monkeypatch.setattr(memory, "free", lambda: (5e8, 5e8))
    caplog.set_level("INFO")
    assert_same_bits(simstudy.run(scenario(), jobs=50), simstudy.run(scenario(), jobs=1))
    assert "of the 50 workers" in caplog.text


def test_a_part_that_runs_out_of_memory_is_named(tmp_path, cli):
    plugin = "@simstudy.estimator\ndef greedy(direct): return np.empty(10**17)"
    result = cli(
        "run", write_scenario(tmp_path, plugin, estimators=["greedy"]), "-o", tmp_path / "a"
    )
    assert result.code == 1 and "estimator 'greedy' ran out of memory" in result.err
