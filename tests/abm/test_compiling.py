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
    for blocked in ("abm/kernels/__pycache__", "home"):
        (tmp_path / blocked).touch()
    nowhere = {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": str(tmp_path / "home"), "NUMBA_CACHE_DIR": ""}
    done = subprocess.run(
        [sys.executable, "-c", RANK], cwd=tmp_path, env=os.environ | nowhere, capture_output=True, text=True
    )
    assert (done.stdout, "Compiling the engine" in done.stderr) == ("1\n", True), done.stderr
    assert not list(tmp_path.rglob("*.nbi"))
