"""However a sweep is stopped, the same command ends with the same table."""

import os
import resource
import signal
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from processes import free_port, is_listening, started, wait_for

import model_runs

# While the file "hold" exists, runs with a loss rate of 1 say which process they are in, and wait.
AGENTS = """
import os, pathlib, time
import abm

class Waiting(abm.Bank):
    def must_fail(self):
        while self.lgd == 1 and pathlib.Path({folder!r}, "hold").exists():
            pathlib.Path({folder!r}, f"held-{{os.getpid()}}").touch()
            time.sleep(0.05)
        return super().must_fail()
"""
SWEEP = "sweep dominoes.toml --random-loss 0.05 --axis lgd=0.5,1 --replicates 6 --chunk-size 2 --out out"
HELD = f"{SWEEP} --bank-class mine.py:Waiting --workers 1"


@pytest.fixture
def expected(knockon, write, tmp_path):
    knockon("examples dominoes --out .")
    write("mine.py", AGENTS.format(folder=str(tmp_path)))
    write("hold", "")
    return model_runs.sweep("dominoes.toml", grid={"lgd": [0.5, 1]}, random_loss=0.05, replicates=6).results


def held_process():
    wait_for(lambda: len(list(Path("out/parts").glob("*"))) == 3)
    return int(wait_for(lambda: list(Path().glob("held-*")))[0].name[5:])


def assert_complete(expected):
    found = pd.read_parquet("out/results.parquet")
    if "insolvent_standing" in found:  # which only a sweep with a class has
        assert found.pop("insolvent_standing").eq(0).all()
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9)
    assert pd.read_csv("out/results.csv")["run"].tolist() == list(range(12))


@pytest.mark.parametrize("how", ["Ctrl-C", "kill -9"])
def test_a_stopped_sweep_resumes(knockon, expected, how):
    with started(
        "model_runs", HELD, stderr=subprocess.PIPE, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as sweep:
        held_process()
        assert "another sweep is writing" in knockon(HELD, status=2).stderr
        os.killpg(sweep.pid, signal.SIGINT) if how == "Ctrl-C" else sweep.kill()
        said = sweep.communicate(timeout=60)[1]  # which also waits for the workers to go
    if how == "Ctrl-C":
        assert (sweep.returncode, "the same command resumes" in said, "Traceback" in said) == (1, True, False)
    assert not Path("out/results.csv").exists()
    Path("hold").unlink()
    assert "Resuming: 6 of 12" in knockon(HELD).stderr
    assert_complete(expected)


def test_a_lost_worker_is_replaced(expected):
    with started("model_runs", HELD) as sweep:
        os.kill(held_process(), signal.SIGKILL)
        Path("hold").unlink()
        assert sweep.wait(120) == 0
    assert_complete(expected)


def test_a_full_disk_loses_nothing(knockon, expected):
    def fill_disk():  # no file can grow past this, so the parts are written and the chart is not
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

    for limit in (3000, 15_000):
        with started("model_runs", SWEEP, stderr=subprocess.PIPE, preexec_fn=fill_disk) as sweep:
            said = sweep.communicate(timeout=120)[1]
        assert (sweep.returncode, "the same command resumes" in said, "Traceback" in said) == (1, True, False), limit
    assert "Resuming: 12 of 12" in knockon(SWEEP).stderr
    assert_complete(expected)


def test_a_damaged_part_is_run_again(knockon, expected):
    knockon(SWEEP)
    part = sorted(Path("out/parts").iterdir())[2]
    part.write_bytes(part.read_bytes()[:100])
    assert "Resuming: 10 of 12" in knockon(SWEEP).stderr
    assert_complete(expected)


def test_dask_workers_need_no_shared_disk_and_one_can_be_lost(expected, tmp_path_factory):
    port, elsewhere = free_port(), {"cwd": tmp_path_factory.mktemp("elsewhere"), "stderr": subprocess.DEVNULL}
    address, local = f"tcp://127.0.0.1:{port}", "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
    worker = f"worker {address} {local} --nthreads 1 --no-nanny"
    with started("dask", f"scheduler {local} --port {port}", **elsewhere):
        wait_for(lambda: is_listening(port))
        with (
            started("dask", worker, **elsewhere) as first,
            started("model_runs", f"{HELD} --scheduler {address}") as sweep,
        ):
            wait_for(lambda: Path(f"held-{first.pid}").exists())
            for name in ("mine.py", "dominoes-banks.csv"):
                Path(name).rename(f"{name}.gone")
            first.kill()
            Path("hold").unlink()
            with started("dask", worker, **elsewhere):
                assert sweep.wait(120) == 0
    assert_complete(expected)
