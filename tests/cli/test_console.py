import os
import subprocess
import sys

import pytest


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_help_prints_on_a_console_without_greek(encoding):
    command = [sys.executable, "-m", "savart", "invert", "--help"]
    shown = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": encoding})
    assert b"lambda" in shown
