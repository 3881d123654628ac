import shlex

import numpy as np
import pytest
from result_cases import SAMPLE, measured
from typer.testing import CliRunner

from savart.cli._app import app


@pytest.fixture
def savart_command(tmp_path, monkeypatch):
    """Runs a command line in a folder that holds map.npy, in tesla, and mask.npy."""
    monkeypatch.chdir(tmp_path)
    np.save("map.npy", measured())
    np.save("mask.npy", SAMPLE)

    def run(line, code=0):
        outcome = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
        assert outcome.exit_code == code, outcome.output
        return outcome

    return run


@pytest.fixture
def invert(savart_command):
    def run(line, code=0):
        return savart_command(f"invert --pixel 1um,1.5um --height 2um --out out {line}", code)

    return run
