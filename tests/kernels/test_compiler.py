"""Which releases of Numba get the private hooks, and that the others need none."""

import ast
import os
import subprocess
import sys
import tomllib

import numba
import pytest

from spectrax.kernels import compiler
from tests.support import ROOT


def python(code, *arguments, **variables):
    command = [sys.executable, "-c", code, *arguments]
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_only_the_tested_releases_get_the_hooks():
    major, minor = compiler._LAST_TESTED
    assert all(map(compiler.is_tested, ["0.61.0", f"{major}.{minor}.12"]))
    others = [f"{major}.{minor + 1}.0", f"{major + 1}.0.0", "0.610.0", "0.62.0rc1", "0+unknown"]
    assert not any(map(compiler.is_tested, others))


def test_numba_has_no_cap():
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    assert [need for need in needs if need.startswith("numba")] == ["numba>=0.61.0"]


def test_the_switch_turns_the_hooks_off():
    code = "from spectrax.kernels import compiler; print(compiler.USES_HOOKS)"
    assert python(code, SPECTRAX_STOCK_NUMBA="1") == ["False"]
    assert python(code, SPECTRAX_STOCK_NUMBA="0") == [str(compiler.is_tested(numba.__version__))]


# A release that the tests have not seen, and that has dropped the private options.
FUTURE = """
import builtins, numba
numba.__version__ = "9.0.0"

def refusing(decorator):
    def decorate(*arguments, **options):
        assert not {"_nrt", "no_cfunc_wrapper"} & set(options), options
        return decorator(*arguments, **options)
    return decorate

def public_only(name, caller=None, *arguments, usual=builtins.__import__, **options):
    is_ours = (caller or {}).get("__name__", "").startswith("spectrax")
    # Compiled code that returns an array imports in its caller's name, with a list for fromlist.
    is_ours = is_ours and arguments[1:2] != ([],)
    assert not (is_ours and name.startswith("numba.")), name
    return usual(name, caller, *arguments, **options)

numba.njit = refusing(numba.njit)
numba.extending.register_jitable = refusing(numba.extending.register_jitable)
builtins.__import__ = public_only
"""
# These use each kind of arithmetic, vectors, helpers, and a kernel that another calls.
RESULTS = """
import hashlib, numpy as np, spectrax as sx
from spectrax.kernels import compiler
table = sx.simulate.forage(9)
table[1, 5] = np.nan
recipes = "snv | detrend | savgol(11, deriv=1)", "reflectance", "splice_correction((1400, 1800))"
results = [table.nir.apply(recipe) for recipe in recipes]
results += table.nir.unmix(table[2:5].rename(sample="endmember")),
print(compiler.USES_HOOKS)
for result in results:
    assert np.isfinite(result).mean() > 0.9
    print(hashlib.sha256(result.fillna(0).values.tobytes()).hexdigest())
"""


@pytest.mark.skipif(not compiler.USES_HOOKS, reason="there are no hooks to compare with")
def test_a_future_release_takes_the_stock_route_and_gives_the_same_bits(tmp_path):
    hooks, *ours = python(RESULTS)
    assert hooks == "True"
    for _ in "compiled", "from the cache":
        assert python(FUTURE + RESULTS, NUMBA_CACHE_DIR=str(tmp_path)) == ["False", *ours]


def test_only_one_file_imports_private_parts_of_numba():
    def names(node):
        if isinstance(node, ast.ImportFrom):
            return [f"{node.module}.{each.name}" for each in node.names]
        if isinstance(node, ast.Import):
            return [each.name for each in node.names]
        return [ast.unparse(node)] if isinstance(node, ast.Attribute) else []

    private = ("numba.core", "numba.misc", "numba.np", "numba.cpython")
    found = {
        path.name
        for path in (ROOT / "spectrax").rglob("*.py")
        if "numba" in (source := path.read_text("utf-8"))
        for node in ast.walk(ast.parse(source))
        if any(name.startswith(private) for name in names(node))
    }
    assert found == {"compiler.py"}


@pytest.mark.skipif(not compiler.USES_HOOKS, reason="Numba tells this only in private")
@pytest.mark.parametrize(
    "variables",
    [{}, {"NUMBA_CPU_NAME": "generic"}, {"NUMBA_CPU_FEATURES": ""}, {"NUMBA_ENABLE_AVX": "0"}],
)
def test_the_processor_is_the_one_that_numba_compiles_for(variables):
    code = """
from spectrax.kernels.compiler import processor
from numba.core.registry import cpu_target
assert processor() == cpu_target.target_context.codegen().magic_tuple()
"""
    python(code, **variables)
