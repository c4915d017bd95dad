"""The manual's examples run, its links lead somewhere, and its reference is current."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy.core.parts.registry import Registry
from simstudy.display.reference import manual
from tests.helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(?s)(.*?)^```(\w+)\n(.*?)^```", re.MULTILINE)


def follow(page, folder):
    """Do as a page says: save the files that it names, and run its other blocks."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = {k: v for k, v in os.environ.items() if not k.startswith("MAKE")} | {"PATH": path}
    for text, language, code in BLOCK.findall(page.read_text("utf-8")):
        if name := re.search(r"Save this as `(.+?)`", text):
            (folder / name[1]).write_text(code, "utf-8")
        else:
            command = ["bash", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
            done = subprocess.run(command, cwd=folder, env=environment, capture_output=True)
            assert done.returncode == 0, (code, done.stderr.decode())


def test_the_tutorial_runs_and_shows_what_it_says(tmp_path):
    follow(ROOT / "docs" / "tutorial.md", tmp_path)
    cube = simstudy.load(tmp_path / "first.nc")
    direct, eb, ceb = (cube.sel(estimator=name) for name in ("direct", "eb", "ceb"))
    assert (cube["replicates"] == 400 * 20).all()
    assert (direct["range_bias"] > 0).all() and (eb["range_bias"] < 0).all()
    assert (abs(ceb["range_bias"]) < 0.1).all() and (ceb["rmse"] > eb["rmse"]).all()
    assert (tmp_path / "my-study" / "figures" / "study.png").exists()


def test_a_plugin_gets_its_table_in_a_study_and_on_a_survey(tmp_path):
    follow(ROOT / "docs" / "extending.md", tmp_path)
    pooled = pd.read_csv(tmp_path / "pooled.csv")
    assert pooled["estimate"].tolist() == pytest.approx([23 / 50, 7 / 40, 21 / 60])
    true, past = np.array([0.22, 0.3, 0.37]), np.array([0.2, 0.3, 0.4])
    mse = 0.4**2 * true * (1 - true) / 20 + (0.6 * (past - true)) ** 2
    cube = simstudy.load(tmp_path / "past.nc").sel(estimator="towards_past")
    assert abs(cube["rmse"] - np.sqrt(mse.mean())) < 4 * cube["rmse_mcse"]


def test_the_readmes_examples_run(tmp_path):
    for folder in "examples", "scenarios":
        shutil.copytree(ROOT / folder, tmp_path / folder)
    follow(ROOT / "README.md", tmp_path)
    assert {"grid.nc", "grid.html", "advice.html"} <= {path.name for path in tmp_path.iterdir()}


def test_a_published_table_and_microdata_each_take_one_command(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    follow(ROOT / "docs" / "own-data.md", tmp_path)
    income, smoking = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("income", "smoking"))
    assert income["area"].str.contains("County").all() and len(income) == 12
    assert income["estimate"].between(40_000, 80_000).all()
    units = pd.read_csv(ROOT / "examples" / "data" / "microdata.csv").query("smokes >= 0")
    shares = [
        np.average(u["smokes"], weights=u["final_weight"]) for _, u in units.groupby("county")
    ]
    assert smoking.query("method == 'direct'")["estimate"].tolist() == pytest.approx(shares)


@pytest.mark.parametrize("page", ["poisson", "spatial", "poverty", "location-scale"])
def test_the_commands_on_a_methods_page_run(tmp_path, page):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    follow(ROOT / "docs" / "methods" / f"{page}.md", tmp_path)
    assert pd.read_csv(tmp_path / f"{page}.csv")["se"].gt(0).all()


def test_the_advice_pages_commands_run(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    follow(ROOT / "docs" / "advice.md", tmp_path)
    assert [path.name for path in tmp_path.glob("*.html")] == ["advice.html"]


def test_the_reference_of_parts_is_current():
    parts = [part for part in Registry().all() if part.built_in]
    assert (ROOT / "docs" / "parts.md").read_text("utf-8") == manual(parts), "Run `make docs`."


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_files_and_headings(page):
    prose = re.sub(r"(?ms)^```.*?^```|^ {4}[^\n]*|`[^`\n]*`", "", page.read_text("utf-8"))
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
