import sys
import warnings
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from optq import cli

settings.register_profile(
    "quick", max_examples=40, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def command(monkeypatch, capsys):
    """Runs the command line in this process. An exception that would be a traceback fails the test."""

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["optq", *map(str, words)])
        with warnings.catch_warnings(action="always"), pytest.raises(SystemExit) as stop:
            cli.main()
        out, err = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code, out=out, err=err)

    return run
