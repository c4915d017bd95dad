import pytest

from tests.helpers import write_scenario

BETA = {"use": "beta", "mean": 0.3, "rho": 0.05, "areas": 12}


def sizes(n):
    return {"design": {"use": "binomial", "n": n}}


CASES = [
    ({"populatons": 5}, ["'populatons'", "Did you mean 'populations'?"]),
    ({"estimators": ["cbe"]}, ["'cbe'", "Did you mean"]),
    ({"estimators": [{"use": "ceb", "know": True}]}, ["'know'", "Did you mean 'known'?"]),
    ({"estimators": ["eb", "eb"]}, ["'eb' comes twice"]),
    ({"estimators": []}, ["estimators"]),
    ({"measures": ["rsme"]}, ["'rsme'", "'rmse'"]),
    ({"level": 95}, ["level = 95", "less than 1"]),
    ({"samples": 0}, ["samples = 0"]),
    ({"samples": "many"}, ["samples = 'many'"]),
    ({"reference": "st"}, ["reference", "Choose from"]),
    ({"groups": ["smpled"]}, ["Did you mean 'sampled'?"]),
    ({"precision": {"asde": 0.1}}, ["precision", "'asde'"]),
    ({"plugins": ["absent.py"]}, ["absent.py", "cannot be read"]),
    ({"superpopulation": BETA | {"mean": 1.5}}, ["mean = 1.5", "less than 1"]),
    ({"superpopulation": BETA | {"seed": 2}}, ["'seed' is a top-level key"]),
    ({"superpopulation": BETA | {"areas": 3}}, ["'ceb'", "at least 4"]),
    ({"superpopulation": BETA | {"areas": 10**12}}, ["areas", "1000000"]),
    ({"superpopulation": {"use": "beta", "mean": 0.3}}, ["needs a value for 'rho'"]),
    ({"grid": {"areas": [50, 3]}}, ["areas = 3", "at least 4"]),
    ({"grid": {"n": [30, 1]}}, ["n = 1", "No area has n above 1"]),
    ({"grid": {"rho": [0.1, 0.4], "superpopulation": ["truncated_normal"]}}, ["must stay below"]),
    ({"grid": {"roh": [0.1]}}, ["'roh'", "Did you mean 'rho'?"]),
    ({"grid": {"known": [True]}}, ['"ceb.known"']),
    ({"grid": {"rho": [0.1, 0.1]}}, ["comes twice"]),
    ({"grid": {"rho": []}}, ["rho", "empty"]),
    ({"grid": {"rho": {"from": 0.1, "to": 0.2, "count": 10**12}}}, ["limit is 1,000,000"]),
    ({"grid": {"rho": [0.1], "n": [5, 9], "zip": [["rho", "n"]]}}, ["rho has 1 and n has 2"]),
    ({"grid": {"rho": [0.1], "exclude": [{"rho": 0.2}]}}, ["exclude", "never is 0.2"]),
    (sizes([5, 6, 7]), ["3 values", "12 areas"]),
    (sizes(-1), ["n = -1"]),
    (sizes(2.5), ["n = 2.5", "whole numbers"]),
    (sizes(10**9 + 1), ["1,000,000,000"]),
    (sizes({"rule": "lognormal", "mean": 5}), ["lacks 'sd'"]),
    ({"keep": "replicates", "populations": 10**9}, ["keep", "GB"]),
    ({"superpopulation": {"use": "normal", "mean": 5, "sd": 1, "areas": 9}}, ["between 0 and 1"]),
]


@pytest.mark.parametrize(("changes", "words"), CASES, ids=lambda case: str(case)[:50])
def test_a_bad_scenario_exits_with_2_and_leaves_the_old_cube(cli, tmp_path, changes, words):
    cube = tmp_path / "old.nc"
    cube.write_bytes(b"earlier")
    result = cli("run", write_scenario(tmp_path, **changes), "-o", cube)
    assert result.code == 2 and "Traceback" not in result.err
    assert all(word in result.err for word in ["study.toml", *words]), result.err
    assert cube.read_bytes() == b"earlier" and not (tmp_path / "old.nc.progress").exists()


@pytest.mark.parametrize(
    ("content", "words"),
    [(b"seed = ", "not valid TOML"), (b"#" * 1_000_001, "1 MB"), (b"title = '\xe5'", "UTF-8")],
    ids=["syntax", "size", "encoding"],
)
def test_an_unreadable_scenario_is_refused(cli, tmp_path, content, words):
    (tmp_path / "study.toml").write_bytes(content)
    result = cli("run", tmp_path / "study.toml", "-o", tmp_path / "a.nc")
    assert result.code == 2 and words in result.err


@pytest.mark.parametrize("output", [".", "study.toml", "study.toml/cube.nc"])
def test_an_output_that_cannot_be_written_is_refused(cli, tmp_path, output):
    path = write_scenario(tmp_path)
    text = path.read_text()
    result = cli("run", path, "-o", tmp_path / output)
    assert result.code == 2 and "Ran" not in result.err and path.read_text() == text
