import contextlib
import io
import os
import shutil
import subprocess
import sys
from pathlib import Path

import abm

RANK = """
import logging, abm
logging.basicConfig(level=logging.INFO)
print(abm.rank(abm.load({"capital": [1, 2]}, [[0, 0], [3, 0]]))["defaults"].sum())
"""


def test_an_install_with_nowhere_to_cache_still_runs_and_says_that_it_compiles(tmp_path):
    # Files stand where each cache folder would go, which stops even root.
    shutil.copytree(Path(abm.__file__).parent, tmp_path / "abm", ignore=shutil.ignore_patterns("__pycache__"))
    for blocked in ("abm/kernels/__pycache__", "abm/networks/__pycache__", "home"):
        (tmp_path / blocked).touch()
    nowhere = {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": str(tmp_path / "home"), "NUMBA_CACHE_DIR": ""}
    done = subprocess.run(
        [sys.executable, "-c", RANK], cwd=tmp_path, env=os.environ | nowhere, capture_output=True, text=True
    )
    assert (done.stdout, "Compiling the engine" in done.stderr) == ("1\n", True), done.stderr
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_damaged_cache_is_compiled_again_and_mended(tmp_path):
    def rank():
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        done = subprocess.run([sys.executable, "-c", RANK], env=env, capture_output=True, text=True)
        assert done.stdout == "1\n", done.stderr

    rank()
    first, second = tmp_path.rglob("*.nbi")
    first.write_bytes(b"")
    next(second.parent.glob(f"{second.stem}*.nbc")).write_bytes(b"\0" * 100)
    rank()
    assert first.stat().st_size > 0

    # Machine code with a hole in it still unpickles.
    for code in tmp_path.rglob("*.nbc"):
        whole = code.read_bytes()
        start = whole.index(b"\x7fELF") + 100 if sys.platform == "linux" else len(whole) // 10
        code.write_bytes(whole[:start] + bytes(600) + whole[start + 600 :])
    rank()
    assert not any(bytes(600) in code.read_bytes() for code in tmp_path.rglob("*.nbc"))


def test_the_kernels_run_as_plain_python_for_debugging():
    script = """
import abm
s = abm.generate("homogeneous", size=5, links=2)
runs = [abm.run(s, fail="B1", rule="clearing", min_ratio=0.07, price_floor=0.8, run_off=r).banks for r in (None, 0.5)]
batch = abm.run_losses(s, [[20, 0, 0, 0, 0]], rule="clearing").equity
tables = [*runs, abm.rank(s), abm.rank(s, rule="debtrank"), batch]
print([round(float(table.select_dtypes(float).sum().sum()), 8) for table in tables])
"""
    env = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([sys.executable, "-c", script], env=env, capture_output=True, text=True)
    with contextlib.redirect_stdout(io.StringIO()) as compiled:
        exec(script, {})
    assert done.stdout == compiled.getvalue(), done.stderr
