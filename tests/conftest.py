import os

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers
from typer.testing import CliRunner

from model_runs.cli.main import application

os.environ["SOLARA_TELEMETRY_MIXPANEL_ENABLE"] = "False"

settings.register_profile(
    "quick", max_examples=60, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("thorough", settings.get_profile("quick"), max_examples=3000, derandomize=False)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))
# Hypothesis also draws constants from whichever modules have been imported, so a seeded test would vary with the order.
providers._get_local_constants = lambda: providers._local_constants


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes a file in a fresh working folder, and returns its name."""
    monkeypatch.chdir(tmp_path)

    def write(name, content):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return name

    return write


@pytest.fixture
def knockon(write):
    """Runs a command line in the working folder, and checks its exit status."""

    def knockon(line, *more, status=0):
        words = [*line.split(), *map(str, more)]
        done = CliRunner().invoke(application(words[0]), words, catch_exceptions=False)
        assert done.exit_code == status, done.output
        return done

    return knockon
