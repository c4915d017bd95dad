"""An estimator adds a number from somewhere. The number is edited, and the run repeated.

Each edit keeps the file's size and its time of modification, as a quick one can.
"""

import json
import os
import subprocess
import sys
import textwrap

import pytest

import simstudy
from tests.engine.runs import counted_study, replicates_run
from tests.helpers import scenario, write_scenario

BY = "def by():\n    return @\n"
HERE = "from pathlib import Path\nHERE = Path(__file__).parent\n"
# name -> the files with @ for the number, the plugin's head, its options, and the expression.
WAYS = {
    "getattr": ({"helper.py": BY}, "import helper", "", "getattr(helper, 'b' + 'y'.lower())()"),
    "singledispatch": (
        {
            "helper.py": "import functools\n@functools.singledispatch\ndef by(x): return 0\n"
            "@by.register\ndef _(x: int): return @"
        },
        "from helper import by",
        "",
        "by(1)",
    ),
    "vectorize": (
        {"helper.py": "import numpy\nby = numpy.vectorize(lambda x: @)"},
        "from helper import by",
        "",
        "by(1)",
    ),
    "SimpleNamespace": (
        {"helper.py": f"import types\n{BY}tools = types.SimpleNamespace(by=by)"},
        "from helper import tools",
        "",
        "tools.by()",
    ),
    **{
        name: (
            {"helper.py": f"import typing\nclass C{body}\n    def by(self): return @\nc = C()"},
            "from helper import c",
            "",
            "c.by()",
        )
        for name, body in {
            "NamedTuple": "(typing.NamedTuple):\n    a: int = 0",
            "dict subclass": "(dict):",
            "slots": ":\n    __slots__ = ()",
        }.items()
    },
    "module as argument": (
        {"helper.py": BY},
        "import helper\ndef call(module): return module.by()",
        "",
        "call(helper)",
    ),
    "module as default": ({"helper.py": BY}, "import helper", "m=helper", "m.by()"),
    "Path default": ({"by.txt": "@"}, HERE, "f: Path = HERE / 'by.txt'", "np.fromfile(f, sep=' ')"),
    "relative Path default": ({"by.txt": "@"}, HERE, "f=Path('by.txt')", "float(f.read_text())"),
    "list of Paths": ({"by.txt": "@"}, HERE, "files: list[Path]", "float(files[0].read_text())"),
    "table of Paths": (
        {"by.txt": "@"},
        HERE,
        "nested: dict[str, list[Path]]",
        "float(nested['a'][0].read_text())",
    ),
    "import in the part": ({"helper.py": BY}, "", "", "__import__('helper').by()"),
    "import after the trials": (
        {"helper.py": BY},
        "import importlib",
        "",
        "importlib.import_module('hel' + 'per'.lower()).by() if len(sample) > 3 else 0",
    ),
    "helper's late helper": (
        {"tools/__init__.py": "def by():\n    from .deep import by\n    return by()"}
        | {"tools/deep.py": BY},
        "import tools",
        "",
        "tools.by()",
    ),
    "folder added to the path": (
        {"lib/far.py": BY},
        f"{HERE}import sys\ndef by():\n    sys.path.insert(0, str(HERE / 'lib'))\n"
        "    import far\n    del sys.path[0]\n    return far.by()",
        "",
        "by()",
    ),
    "run_path": (
        {"helper.py": BY},
        f"{HERE}import runpy",
        "",
        "runpy.run_path(str(HERE / 'helper.py'))['by']()",
    ),
    "module from a spec": (
        {"helper.py": BY},
        f"{HERE}import importlib.util as u\ndef by():\n"
        "    spec = u.spec_from_file_location('other', HERE / 'helper.py')\n"
        "    spec.loader.exec_module(module := u.module_from_spec(spec))\n    return module.by()",
        "",
        "by()",
    ),
    "literal name": ({"by.txt": "@"}, HERE, "", "np.loadtxt(HERE / 'by.txt')"),
    "hidden file": ({".a/.by": "@"}, HERE, "", "np.loadtxt(HERE / '.a/.by')"),
    "read in a thread": (
        {"by.txt": "@"},
        f"{HERE}from concurrent.futures import ThreadPoolExecutor",
        "",
        "ThreadPoolExecutor(1).submit(np.loadtxt, HERE / 'by.txt').result()",
    ),
    "opened for update": ({"by.txt": "@"}, HERE, "", "np.memmap(HERE / 'by.txt')[0] - ord('0')"),
    "numba's own cache": (
        {
            "inner.py": f"import numba\n@numba.njit\n{BY}",
            "helper.py": "import numba\nfrom inner import by\n"
            "@numba.njit(cache=True)\ndef outer(): return by()",
        },
        "from helper import outer",
        "",
        "outer()",
    ),
    "declared": (
        {"tables/by.txt": "@"},
        f"{HERE}import subprocess",
        "",
        "float(subprocess.check_output(['cat', HERE / 'tables/by.txt']))",
    ),
}
GIVEN = {"files": ["by.txt"], "nested": {"a": ["by.txt"]}}


def write(folder, files, number):
    for name, text in files.items():
        path = folder / name
        old = path.stat() if path.exists() else None
        path.parent.mkdir(parents=True, exist_ok=True)
        if old is None or "@" in text.replace("\n@", ""):
            path.write_text(
                text.replace("\n@", "\n\0").replace("@", str(number)).replace("\0", "@")
            )
        if old:
            os.utime(path, ns=(old.st_atime_ns, old.st_mtime_ns))


def study(folder, way):
    files, head, options, expression = WAYS[way]
    plugin = (
        f"{head}\n@simstudy.estimator\ndef moved(sample, {options}):\n"
        "    with open(__file__.replace('plugin.py', 'calls'), 'a') as log:\n"
        f"        print(len(sample), file=log)\n    return sample.direct + ({expression})\n"
    )
    entry = {"use": "moved"} | {k: v for k, v in GIVEN.items() if options.startswith(k)}
    more = {"depends": ["tables"]} if way == "declared" else {}
    write(folder, files, 1)
    return write_scenario(folder, plugin, estimators=["direct", entry], measures=["bias"], **more)


def added(cube):
    return pytest.approx(float(cube["bias"][1] - cube["bias"][0]))


def again(folder, jobs=1):
    return added(simstudy.run(folder / "study.toml", out=folder / "cube.nc", jobs=jobs))


def python(folder, *arguments, **environment):
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.parametrize("way", WAYS)
def test_an_edit_gives_the_new_result_and_no_edit_gives_no_work(tmp_path, monkeypatch, way, jobs):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    study(tmp_path, way)
    assert again(tmp_path, jobs) == 1 and replicates_run(tmp_path) == 100
    assert again(tmp_path, jobs) == 1 and replicates_run(tmp_path) == 0
    write(tmp_path, WAYS[way][0], 2)
    assert again(tmp_path, jobs) == 2
    edited = [name for name, text in WAYS[way][0].items() if "@" in text.replace("\n@", "")]
    assert {*edited, "plugin.py"} <= {*json.loads(simstudy.load(tmp_path / "cube.nc").inputs)}


def test_work_is_reused_by_another_process_whatever_the_parts_hold(tmp_path):
    for number, way in enumerate(WAYS):
        (folder := tmp_path / str(number)).mkdir()
        study(folder, way)
    code = "import glob, simstudy\n"
    code += "for s in sorted(glob.glob('*/study.toml'), reverse={}):\n"
    code += "    simstudy.run(s, out=s + '.nc', jobs=1)"
    for reverse, work in (False, 100), (True, 0):
        python(tmp_path, "-c", code.format(reverse), PYTHONHASHSEED=str(work + 1))
        assert {replicates_run(folder) for folder in tmp_path.iterdir()} == {work}


def test_the_depfile_has_what_a_worker_imported_also_when_nothing_runs(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study(tmp_path, "import after the trials")
    (tmp_path / "unused.py").write_text("")
    for _ in range(2):
        assert cli("run", "study.toml", "-j", 2, "--depfile", "study.d").code == 0
        assert (tmp_path / "study.d").read_text().startswith("study.nc: helper.py plugin.py\n")


def test_a_rerun_says_why_and_spares_simstudys_own_estimators(tmp_path, cli):
    path, out = counted_study(tmp_path), tmp_path / "cube.nc"
    cli("run", path, "-o", out)
    with (tmp_path / "plugin.py").open("a") as plugin:
        plugin.write("\n@simstudy.estimator\ndef neighbour(direct): return direct\n")
    said = cli("run", path, "-o", out).err
    assert "Reusing 100 of 200" in said
    assert "'counted' starts anew, because 'plugin.py' changed" in said


def test_a_module_that_was_missing_is_noticed_when_it_comes(tmp_path):
    plugin = """
    @simstudy.estimator
    def moved(direct):
        try:
            from optional_helper import by
        except ImportError:
            return direct + 1
        return direct + by()
    """
    write_scenario(tmp_path, plugin, estimators=["direct", "moved"], measures=["bias"])
    assert again(tmp_path) == 1
    write(tmp_path, {"optional_helper.py": BY}, 2)
    assert again(tmp_path) == 2


@pytest.mark.parametrize("missing", ["return direct + 1", "path.write_text('1')"])
def test_so_is_a_file_that_was_missing_or_that_the_part_made(tmp_path, missing):
    plugin = f"""{HERE}
@simstudy.estimator
def moved(direct):
    try:
        (path := HERE / "by.txt").read_text()
    except FileNotFoundError:
        {missing}
    return direct + int(path.read_text())
"""
    write_scenario(tmp_path, plugin, estimators=["direct", "moved"], measures=["bias"])
    assert again(tmp_path) == 1
    (tmp_path / "by.txt").write_text("2")
    assert again(tmp_path) == 2


def test_so_is_a_module_that_now_comes_from_another_folder(tmp_path, monkeypatch):
    study(tmp_path, "import in the part")
    (tmp_path / "helper.py").unlink()
    for number in 1, 2:
        write(tmp_path / f"v{number}", {"helper.py": BY}, number)
        monkeypatch.syspath_prepend(tmp_path / f"v{number}")
        assert again(tmp_path) == number


def test_a_value_from_the_environment_reaches_workers_that_are_older(tmp_path, monkeypatch):
    plugin = "import os\nBY = int(os.environ['BY'])\n"
    plugin += "@simstudy.estimator\ndef moved(direct): return direct + BY"
    write_scenario(tmp_path, plugin, estimators=["direct", "moved"], measures=["bias"])
    for number in 1, 2:
        monkeypatch.setenv("BY", str(number))
        assert again(tmp_path, jobs=2) == number


def test_an_installed_package_is_known_by_its_version(tmp_path):
    plugin = "@simstudy.estimator\ndef moved(direct):\n    import extra\n"
    plugin += "    return direct + extra.by()"
    write_scenario(tmp_path, plugin, estimators=["direct", "moved"], measures=["bias"])
    site = tmp_path / "site-packages"
    for number in 1, 2:
        write(site, {"extra/__init__.py": "from .inner import by", "extra/inner.py": BY}, number)
        (info := site / f"Its_Name-{number}.0.dist-info").mkdir()
        (info / "RECORD").write_text("extra/__init__.py,sha256=a,1\n")
        run = "-B", "-m", "simstudy", "run", "study.toml"
        said = python(tmp_path, *run, PYTHONPATH=str(site)).stderr
        assert added(simstudy.load(tmp_path / "study.nc")) == number
    assert "because 'extra' changed" in said


NOTEBOOK = """
import functools, importlib, logging, os, pathlib, types, typing, warnings
import numpy as np, scipy.stats, simstudy
STUDY = {study!r}
lines = []
logging.getLogger("simstudy").addFilter(lambda record: lines.append(record.getMessage()))
logging.getLogger("simstudy").setLevel("INFO")

def check(number, work):
    lines.clear()
    bias = simstudy.run(STUDY, out="cube.nc", jobs=1)["bias"].values
    assert np.isclose(bias[1] - bias[0], number), (cell, bias)
    assert work == any(line.startswith("Ran") for line in lines), (cell, lines)

for cell in {cells!r}:
    for number in 1, 2:
        exec(cell.replace("?", str(number)))
        exec("@simstudy.estimator\\ndef moved(direct): return direct + by()")
        check(number, True)
        check(number, False)
"""
CELLS = [
    "@functools.singledispatch\ndef f(x): ...\n@f.register\ndef _(x: int): return ?\n"
    "by = lambda: f(1)",
    "f = np.vectorize(lambda x: ?)\ndef by(): return f(0)",
    "tools = types.SimpleNamespace(f=lambda: ?)\ndef by(): return tools.f()",
    "class C(typing.NamedTuple):\n    def f(self): return ?\nc = C()\ndef by(): return c.f()",
    "class C(dict):\n    def f(self): return ?\nc = C()\ndef by(): return c.f()",
    "class C:\n    __slots__ = 'v'\nc = C(); c.v = ?\ndef by(): return c.v",
    "class C:\n    f = staticmethod(lambda: ?)\ndef by(): return C.f()",
    "f = np.frompyfunc(lambda x: ?, 1, 1)\ndef by(): return f(0)",
    "by = functools.cache(lambda: ?)",
    "one, two = [1], [2]\norder = [one, two, (one, two)[? - 1]]\ndef by(): return order[2][0]",
    "law = scipy.stats.norm(?)\ndef by(): return law.mean()",
    "pathlib.Path('?').write_text('?')\nF = os.path.abspath('?')\nby = lambda: np.loadtxt(F)",
    "open('by.txt', 'w').write('?')\n"
    "if ? == 1: by = functools.cache(lambda: np.loadtxt('by.txt'))\n"
    "by()",
    "open('late.py', 'w').write('N = ?')\ndef by():\n    import late\n    return late.N",
    "open('top.py', 'w').write('N = ? ' + '#' * ?)\nimport top\nimportlib.reload(top)\n"
    "def by(): return getattr(top, 'n'.upper())",
]


def test_parts_of_a_notebook_are_covered(tmp_path):
    study = scenario(estimators=["direct", "moved"], measures=["bias"])
    python(tmp_path, "-c", NOTEBOOK.format(study=study, cells=CELLS))


def test_a_module_that_was_edited_but_not_reloaded_is_named_and_leaves_no_stale_work(tmp_path):
    study = scenario(estimators=["direct", "moved"], measures=["bias"])
    code = f"""
    import helper, simstudy
    @simstudy.estimator
    def moved(direct): return direct + helper.by()
    simstudy.run({study!r}, out="cube.nc", jobs=1)
    open("helper.py", "w").write("def by(): return 20")
    simstudy.run({study!r}, out="cube.nc", jobs=1)
    """
    write(tmp_path, {"helper.py": BY}, 1)
    assert "helper.py was edited after" in python(tmp_path, "-c", textwrap.dedent(code)).stderr
    python(tmp_path, "-c", textwrap.dedent(code))
    assert added(simstudy.load(tmp_path / "cube.nc")) == 20


def test_two_plugins_keep_their_own_helpers_of_one_name(tmp_path):
    top = (
        "import simstudy, helper\n@simstudy.estimator\ndef {}(direct): return direct + helper.by()"
    )
    for name, number in ("a", 1), ("b", 2):
        write(tmp_path / name, {"helper.py": BY, "plugin.py": top.format(name)}, number)
    plugins = [tmp_path / name / "plugin.py" for name in "ab"]
    study = scenario(plugins=plugins, estimators=["a", "b"], measures=["bias"])
    assert added(simstudy.run(study, jobs=2)) == 1
    plugins[0].write_text(top.format("a").replace("helper.by", "__import__('helper').by"))
    with pytest.raises(simstudy.InputError, match="module 'helper' in both"):
        simstudy.run(study, jobs=1)


def test_a_parts_scratch_files_are_not_taken_for_inputs(tmp_path):
    plugin = f"""{HERE}import os
@simstudy.estimator
def moved(direct, log: Path = HERE / "calls"):
    with log.open("a") as file:
        print(len(direct), file=file)
    os.system(f"echo 1 {{len(direct)}} > {{HERE}}/out.txt")
    return direct + np.loadtxt(HERE / "out.txt")[0]
"""
    write_scenario(tmp_path, plugin, estimators=["direct", "moved"], measures=["bias"])
    assert again(tmp_path) == 1 and again(tmp_path) == 1


@pytest.mark.parametrize(
    ("options", "output"),
    [
        (
            "",
            "(HERE / 'a').write_text((HERE / 'log').read_text() + '1'); "
            "(HERE / 'a').replace(HERE / 'log')",
        ),
        (
            "",
            "(made := HERE / 'm.py').write_text(f'N = {time.time()}'); runpy.run_path(made)",
        ),
        ("folder=HERE / 'plots'", "(folder / str(time.time_ns())).write_text('')"),
        ("", "os.chdir(HERE / 'plots'); environ.get('ANY')"),
    ],
)
def test_its_outputs_neither_stop_a_run_nor_bar_its_reuse(
    tmp_path, cli, monkeypatch, options, output
):
    plugin = f"""{HERE}import os, runpy, time
from os import environ
@simstudy.estimator
def writing(direct, {options}):
    {output}
    return direct
"""
    write_scenario(tmp_path, plugin, estimators=["writing"])
    (tmp_path / "log").touch()
    (tmp_path / "plots").mkdir()
    for words in "Ran 100", "Reusing 100 of 100":
        monkeypatch.chdir(tmp_path)
        monkeypatch.setenv("ANY", words)
        said = cli("run", "study.toml", "-j", 1).err
        assert words in said and "changed" not in said and (tmp_path / "study.nc").exists()


def test_a_log_that_compiled_code_keeps_does_not_stop_a_run(tmp_path):
    plugin = f"""{HERE}import os
@simstudy.estimator
def moved(direct, log: Path = HERE / "log"):
    os.system(f"echo 1 >> {{log}}")
    return direct + 1
"""
    write_scenario(tmp_path, plugin, estimators=["direct", "moved"], measures=["bias"])
    assert again(tmp_path) == 1 and again(tmp_path) == 1


def test_a_value_that_never_stays_the_same_is_given_as_the_reason(tmp_path, cli):
    plugin = (
        "import time\nT = time.time()\n@simstudy.estimator\ndef t(direct): return direct + 0 * T"
    )
    command = "run", write_scenario(tmp_path, plugin, estimators=["t"]), "-o", tmp_path / "a.nc"
    assert "because" not in cli(*command).err and "a value that it refers to" in cli(*command).err


def test_depends_refuses_a_missing_file_and_warns_where_it_has_no_use(tmp_path):
    with pytest.raises(simstudy.InputError, match=r"depends: There is no .*gone\.csv"):
        simstudy.run(write_scenario(tmp_path, depends=["gone.csv"]))
    with pytest.warns(UserWarning, match="depends: it concerns your own parts"):
        simstudy.run(write_scenario(tmp_path, depends=["study.toml"]))
