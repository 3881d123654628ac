"""Each example runs, and its numbers show what its text says."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

EXAMPLES = Path(__file__).parent.parent / "examples"


@pytest.fixture
def run(tmp_path):
    def run(name, draws=True):
        command = [sys.executable, EXAMPLES / name, "--size", "48", "--out", tmp_path]
        done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, check=False)
        assert (done.returncode, done.stderr) == (0, "")
        assert bool(list(tmp_path.glob("*.png"))) == draws
        return done.stdout

    return run


def numbers(text, pattern):
    """Those in place of # in each line that fits the pattern."""
    found = re.findall(pattern.replace("#", r" *([-+]?\d[\d.e+-]*)"), text, re.MULTILINE)
    assert found
    return np.array(found, float)


def test_every_example_has_a_test():
    assert all(f"test_{path.stem}" in globals() for path in EXAMPLES.glob("[a-z]*"))


def test_custom_rule(run):
    own, default, corner = numbers(run("custom_rule.py"), "error #")
    assert default < own < min(corner, 0.09)


def test_deblurring(run):
    assert numbers(run("deblurring.py"), "error #") == pytest.approx([0.24] * 3, abs=0.01)


def test_hybrid_methods(run):
    steps, errors = numbers(run("hybrid_methods.py", draws=False), "steps # +error #").T
    assert len((EXAMPLES / "hybrid_methods.py").read_text().splitlines()) < 30
    assert steps[0] < 30
    assert errors.max() < min(0.17, 1.15 * errors.min())


def test_lam_k_plane(run):
    best, *hybrids = numbers(run("lam_k_plane.py"), r"k +\d+ #$")
    assert best <= min(hybrids) <= max(hybrids) < min(1.07 * best, 0.26)


@pytest.mark.slow
def test_sharp_edges(run):
    errors, peaks = numbers(run("sharp_edges.py"), r"error # +peak \|J\| #").T
    assert (np.diff(errors) < 0).all()
    assert errors[-1] < 0.15
    assert peaks[[1, 3]] == pytest.approx(1, abs=0.01)


@pytest.mark.slow
def test_tight_frame(run):
    text = run("tight_frame.py")
    (filtered, lost), (masked, kept) = (
        numbers(text, f"{way} # #%").T for way in ("periodic", "masked")
    )
    assert masked[-1] < 0.7 * filtered[-1]
    assert lost.max() < -10 < -1 < kept.min() <= kept.max() < 1


@pytest.mark.slow
def test_paper(run):
    text = run("paper")
    assert numbers(text, r"^\| (?:sheet|slab) .*\| # +\|$").max() < 1.5  # GCV is near the best
    assert numbers(text, r"Tikhonov, D\(λ_GCV\) +\| 3.8e-6 +\| #") < 1.5e-3
    assert numbers(text, r"^\| 5 +\| # +\| # +\| [-.\d]+ +\|$") == pytest.approx(1, abs=0.03)
