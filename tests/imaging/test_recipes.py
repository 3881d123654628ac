"""The recipes in docs/architecture.md work as they are written."""

from dataclasses import replace
from types import SimpleNamespace

import magpylib
import numpy as np
import pytest
from pylops import Identity
from scenes import SHAPE, UM, currents, disc, distance
from scipy.constants import mu_0

import savart
from savart.imaging._fit import Fit
from savart.imaging._sources import Layer
from savart.imaging.model._source import Source
from savart.imaging.priors import PRIORS, Prior
from savart.io.results import _schema

ROWS, COLUMNS = slice(2, 9), slice(3, 12)  # a corner that the disc leaves free
MOMENT_PER_AREA = 2e-2  # in A


class Stiffer(Prior):
    def refit(self, smooth, method, progress):
        problem = replace(smooth.problem, start=smooth.start)
        return Fit.of(problem, method.solve(problem, 100 * smooth.solution.lam), smooth.steps)


def test_a_new_prior_needs_one_class_and_one_line(monkeypatch, tmp_path):
    monkeypatch.setitem(PRIORS, "stiffer", Stiffer)
    scene = disc()
    result = scene.invert_quietly(penalty="stiffer")
    expected = scene.invert_quietly(lam=100 * scene.invert().lam)
    assert distance(currents(result), currents(expected)) < 0.01
    result.save(tmp_path / "result.npz")
    assert result.prior == savart.load_result(tmp_path / "result.npz").prior == "stiffer"
    problem = savart.assemble(scene.field(), **scene.geometry)
    assert problem.result(savart.solve(problem, penalty="stiffer")).prior == "stiffer"


class Grains(Source):
    """Magnetised along x, with pixels that are independent of each other: the penalty is ΣM²."""

    def symbols(self, sensor, u, v):
        kernel = self.kernel(sensor).power(u, v)
        return kernel, np.ones_like(kernel)

    def regulariser(self, conditions):
        typical = self.kernel(conditions.sensor).power(*[np.linspace(0, 1, 9)] * 2).mean()
        return SimpleNamespace(
            operator=lambda dtype: Identity(self.size, dtype=dtype),
            preconditioner=lambda dtype, lam: lambda residual: residual / (typical + lam),
        )

    def read_out(self, part, derivative_width=None):
        return part.map[None]


class GrainsAlongX(Layer):
    def on(self, grid):
        return Grains(direction=(1, 0, 0), **self._place(replace(grid, has_levels=False)))


@pytest.mark.slow
def test_a_new_source_needs_two_classes_and_one_line(monkeypatch, tmp_path):
    scene = disc()
    inside = np.zeros(SHAPE, bool)
    inside[ROWS, COLUMNS] = True
    thin = 1e-3 * UM
    flake = magpylib.magnet.Cuboid(
        polarization=(mu_0 * MOMENT_PER_AREA / thin, 0, 0),
        dimension=(9 * UM, 7 * UM, thin),
        position=(7 * UM, 5 * UM, -UM),
    )
    y, x = np.indices(SHAPE) * UM
    stray = flake.getB(np.stack([x, y, np.full(SHAPE, 3 * UM)], axis=-1))[..., 2]
    field = scene.field(1e-3) + stray
    monkeypatch.setitem(_schema.RECORDS, "GrainsAlongX", (GrainsAlongX, "sample depth thickness"))
    sources = [savart.Currents(sample=scene.sample), GrainsAlongX(sample=inside, depth=UM)]
    result = scene.invert(field, sample=None, sources=sources, penalty="auto")
    assert scene.error(result) < 0.15
    assert result.parts[1].moment() == pytest.approx(MOMENT_PER_AREA * 63 * UM**2, rel=0.03)
    result.save(tmp_path / "result.npz")
    loaded = savart.load_result(tmp_path / "result.npz")
    assert distance(loaded.field_at(3 * UM), scene.b[2] + stray) < 0.01
    assert 0 < loaded.uncertainty(total=True, samples=2).moment() < 0.02 * result.moment()
