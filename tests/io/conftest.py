import numpy as np
import pytest


@pytest.fixture
def field():
    """A map with no symmetry, so that any flip or transposition shows."""
    return np.random.default_rng(0).normal(scale=40, size=(6, 7)).round(4)


@pytest.fixture
def write(tmp_path):
    def write(content, name="map.txt"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write
