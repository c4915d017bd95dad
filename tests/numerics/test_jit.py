import subprocess
import sys

import pytest

KERNEL = """
import logging
from helper import factor
from simstudy.numerics.jit import kernel

@kernel
def scaled(x):
    return factor() * x

logging.basicConfig(level="INFO")
print(scaled(2.0))
"""
HELPER = "from simstudy.numerics.jit import kernel\n@kernel\ndef factor():\n    return {}\n"


def test_a_kernel_compiles_once_and_again_when_a_helper_in_another_file_changes(tmp_path):
    def call():
        done = subprocess.run([sys.executable, "-B", "main.py"], cwd=tmp_path, capture_output=True)
        return float(done.stdout), b"Compiling" in done.stderr

    (tmp_path / "main.py").write_text(KERNEL)
    (tmp_path / "helper.py").write_text(HELPER.format(3))
    assert call() == (6, True)
    assert call() == (6, False)
    (tmp_path / "helper.py").write_text(HELPER.format(5))
    assert call() == (10, True)


CHANGES = [
    "del caching.FunctionCache",
    "caching.Cache._load_overload = lambda self, renamed: None",
    "caching.Cache._save_overload = lambda self: None",
    "caching.Cache.__init__ = lambda self, function, more: None",
    "import numba.core.runtime as r; del r.rtsys",
    "del numba.core.registry.cpu_target.target_context.cached_internal_func; "
    "type(numba.core.registry.cpu_target.target_context).compile_subroutine = None",
]


@pytest.mark.parametrize("change", CHANGES)
def test_kernels_work_and_are_not_stale_where_numbas_internals_differ(tmp_path, change):
    head = "import numba; numba.njit(lambda: 1)(); from numba.core import caching\n"
    (tmp_path / "main.py").write_text(head + change + KERNEL)
    for factor in 3, 5:
        (tmp_path / "helper.py").write_text(HELPER.format(factor))
        done = subprocess.run([sys.executable, "-B", "main.py"], cwd=tmp_path, capture_output=True)
        assert done.stdout.strip() == b"%d.0" % (2 * factor), done.stderr


ORDER = """
from simstudy.numerics.jit import kernel

@kernel
def helper(x):
    return x * x + x

@kernel(fastmath={"reassoc"})
def loose(x):
    return x**2 + helper(x)

@kernel
def strict(x):
    return x**2 + helper(x)

loose(1.0), strict(1.0)
print(*("reassoc" in str(each.inspect_llvm()) for each in (loose, helper, strict)))
"""


def test_a_kernels_arithmetic_does_not_depend_on_what_was_compiled_before_it(tmp_path):
    (tmp_path / "main.py").write_text(ORDER)
    done = subprocess.run([sys.executable, "main.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.split() == ["True", "False", "False"], done.stderr
