import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parent.parent / "examples"


@pytest.mark.parametrize(
    "example", [*sorted(EXAMPLES.glob("*.py")), EXAMPLES / "paper"], ids=lambda path: path.stem
)
def test_example_runs_and_draws(example, tmp_path):
    command = [sys.executable, example, "--size", "48", "--out", tmp_path]
    finished = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, check=False)
    assert finished.returncode == 0, finished.stderr
    assert list(tmp_path.glob("*.png"))
