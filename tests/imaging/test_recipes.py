"""The recipes in docs/architecture.md work as they are written."""

from dataclasses import replace

import magpylib
import numpy as np
import pytest
from scenes import SHAPE, UM, currents, disc, distance
from scipy.constants import mu_0

import savart
from savart.imaging._fit import Fit
from savart.imaging._setup import Setup
from savart.imaging.model._source import Source
from savart.imaging.priors import PRIORS, Prior
from savart.operators import BiotSavart, Kernel, Smoothness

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


class MagnetAlongX(Source):
    """By reciprocity, its Bz is the Bx of the same magnet along z."""

    def field_on_pixels(self, sensor, dtype):
        region = self.region
        options = {"edges": "closed", "window": region.window, "dtype": dtype}
        return region.acting_on_x(BiotSavart(region.shape, **self._kernel(sensor), **options))

    def penalty(self, dtype):
        region = self.region
        return region.acting_on_x(Smoothness(region.cells, pixel=region.pixel, dtype=dtype))

    def symbols(self, sensor, u, v):
        kernel = Kernel(**self._kernel(sensor)).power(u, v)
        return kernel, Smoothness.spectrum(u, v, self.region.pixel) ** 2

    def read_out(self, wide, derivative_width=None):
        return self.region.crop(wide)[None]

    def _kernel(self, sensor):
        return {"pixel": self.region.pixel, "height": self.height_below(sensor), "axis": "x"}


@pytest.mark.parametrize("penalty", ["smooth", "auto"])
def test_a_new_source_needs_one_class_and_one_line(monkeypatch, tmp_path, penalty):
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
    assert scene.invert_quietly(field, penalty=penalty).warnings

    def sources(setup, shape):
        sample = setup.currents(shape)
        return sample, MagnetAlongX(region=replace(sample.region, inside=inside), depth=UM)

    monkeypatch.setattr(Setup, "sources", sources)
    result = scene.invert(field, penalty=penalty)
    assert scene.error(result) < 0.15
    assert result._maps[1].sum() / inside.sum() == pytest.approx(MOMENT_PER_AREA, rel=0.03)
    result.save(tmp_path / "result.npz")
    loaded = savart.load_result(tmp_path / "result.npz")
    assert distance(loaded.field_at(3 * UM), scene.b[2] + stray) < 0.01
    assert 0 < loaded.uncertainty(total=True, samples=4).moment() < 0.02 * result.moment()
