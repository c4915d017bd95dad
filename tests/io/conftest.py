import shlex

import pytest


@pytest.fixture
def on_text(cli, tmp_path, monkeypatch):
    """Run `simstudy estimate` on a text, with flags as they are typed; by default with `direct`."""
    monkeypatch.chdir(tmp_path)

    def call(text, flags="", *more, **files):
        for name, contents in {"data": text, **files}.items():
            (tmp_path / f"{name}.csv").write_text(contents, "utf-8")
        method = [] if "-m " in flags else ["-m", "direct"]
        return cli("estimate", "data.csv", *method, *shlex.split(flags), *more)

    return call
