"""A folder is never reused for other code, and always for the same."""

import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

import abm
import model_runs
from model_runs.agent_classes import load_classes
from model_runs.sweeps.identity import source_mark
from model_runs.sweeps.packing import run_packed

SCRIPT = """
import functools, abm, numpy as np
GLOBAL, NAMES, TABLE, UNREAD = 0.11, {"a", "b", "c"}, np.array([0.12]), 0.99

@functools.cache
def helper(default=0.13):
    return default + 0.14

class Base(abm.Bank):
    attribute = 0.15
    @property
    def little(self):
        return 0.16

def make(closed):
    class Seller(Base):
        def share_to_sell(self):
            return min(closed, GLOBAL, self.attribute, self.little)
    return Seller

def build(size=4):
    return abm.generate("ring", size=size)

def measure(result):
    return helper() + sum(TABLE[0] for name in NAMES if name in {"a", "z"})

OPTIONS = dict(system=build, bank_class=make(0.17), measures=[measure])
"""


def swept(script):
    exec(script, space := {"__name__": "__main__"})
    return model_runs.sweep(out="out", **space["OPTIONS"])


def test_whatever_the_code_reaches_counts(write):
    swept(SCRIPT)
    for old in ("0.11", "0.12", "0.13", "0.14", "0.15", "0.16", "0.17", "size=4", '"b"'):
        with pytest.raises(abm.InputError, match="holds a different sweep"):
            swept(SCRIPT.replace(old, {'"b"': '"z"'}.get(old, old + "1")))
    assert len(swept("# moved down\n" + SCRIPT.replace("0.99", "1")).results) == 1


def test_an_unchanged_script_resumes_in_a_new_process(write):
    swept(SCRIPT)
    before = Path("out/parts/part-000000000.parquet").stat().st_mtime_ns
    write("script.py", SCRIPT + "import model_runs\nmodel_runs.sweep(out='out', **OPTIONS)\n")
    subprocess.run([sys.executable, "script.py"], check=True, env=os.environ | {"PYTHONHASHSEED": "7"})
    assert Path("out/parts/part-000000000.parquet").stat().st_mtime_ns == before


@pytest.mark.parametrize("neighbour", [False, True])
def test_a_class_in_format_1_resumes_only_if_its_source_says_all(knockon, write, neighbour):
    write("sweep_limits.py", "def least():\n    return 0\n")
    least = "from sweep_limits import least" if neighbour else "def least():\n    return 0"
    code = (
        f"import abm\n{least}\nclass Mine(abm.Bank):\n    def must_fail(self):\n        return self.equity < least()\n"
    )
    write("mine.py", code)
    knockon(line := "sweep dominoes --bank-class mine.py:Mine --out out")
    manifest = json.loads(Path("out/manifest.json").read_text())
    manifest["identity"]["bank_class"] = source_mark(load_classes({"bank_class": "mine.py:Mine"})["bank_class"])
    Path("out/manifest.json").write_text(json.dumps(manifest | {"format": 1}))
    assert ("more than its own source" if neighbour else "Resuming") in knockon(line, status=2 * neighbour).output
    assert json.loads(knockon("run out --replay 0 --json --bank-class mine.py:Mine").stdout)["defaults"] == 5
    write("mine.py", code.replace("<", "<="))
    knockon(line, status=2)


def test_a_worker_on_another_python_says_so():
    with pytest.raises(abm.InputError, match=r"started with 2\.7"):
        run_packed(pickle.dumps((abm.__version__, "2.7", b"")), 0, 1)
