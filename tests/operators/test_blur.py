import numpy as np
import pytest
from operators.references import cell_field, centres, quadrant_field, relative_error, unit

from savart import InputError
from savart.operators import BiotSavart, Response

SHAPE, PIXEL, AXIS = (5, 7), (1.0, 1.4), unit((1, -2, 2))
POINT = np.zeros(SHAPE)
POINT[1, 2] = 1


def blurred(field, height, offsets, weights):
    """Each pixel reads the weighted field at its own place less the offsets."""
    places = centres(SHAPE, PIXEL, height)[:, None] - np.pad(offsets, [(0, 0), (0, 1)])
    fields = field(places.reshape(-1, 3)) @ AXIS
    return fields.reshape(len(places), -1) @ weights / weights.sum()


def one_cell(points):
    return cell_field((1.5, 2.5, 0.7, 2.1), points, 0.0)


def gauss_hermite(sigma, count):
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    offsets = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2) * sigma
    return offsets, np.outer(weights, weights).ravel()


def places_of(values, pitch):
    y, x = (index - index.mean() for index in np.indices(values.shape).reshape(2, -1))
    return np.column_stack([x * pitch[0], y * pitch[1]])


@pytest.mark.parametrize(
    ("height", "sigma"),
    [(3.0, 1.0), (3.0, 1.5), (1.0, 0.4), (0.5, 0.2), (20.0, 2.0), (2.0, 0.04)],
)
def test_gaussian_matches_quadrature(height, sigma):
    K = BiotSavart(SHAPE, pixel=PIXEL, height=height, edges="closed", axis=AXIS, psf=sigma)
    expected = blurred(one_cell, height, *gauss_hermite(sigma, 30))
    assert relative_error(K @ POINT.ravel(), expected) < 1e-6


def test_gaussian_at_a_tenth_of_a_pixel():
    K = BiotSavart(SHAPE, pixel=PIXEL, height=0.1, edges="closed", axis=AXIS, psf=0.03)
    assert (
        relative_error(K @ POINT.ravel(), blurred(one_cell, 0.1, *gauss_hermite(0.03, 20))) < 1e-4
    )


def test_gaussian_with_open_edges():
    g = np.all(centres(SHAPE, PIXEL, 0)[:, :2] > (3.5, 2.1), axis=1)
    expected = blurred(
        lambda at: quadrant_field((3.5, 2.1), (1, 1), at, 0.0), -2.0, *gauss_hermite(0.8, 30)
    )
    K = BiotSavart(SHAPE, pixel=PIXEL, height=-2.0, axis=AXIS, psf=0.8)
    assert relative_error(K @ g, expected) < 1e-6


@pytest.mark.parametrize("height", [0.5, 3.0])
@pytest.mark.parametrize(
    ("size", "pitch"),
    [((3, 5), PIXEL), ((4, 2), PIXEL), ((5, 6), (0.3, 0.45)), ((3, 3), (2.5, 1.9))],
)
def test_a_lopsided_response_matches_its_sum(size, pitch, height):
    values = np.random.default_rng(0).random(size) ** 3
    K = BiotSavart(
        SHAPE, pixel=PIXEL, height=height, edges="closed", axis=AXIS, psf=Response(values, pitch)
    )
    expected = blurred(one_cell, height, places_of(values, pitch), values.ravel())
    assert relative_error(K @ POINT.ravel(), expected) < 1e-4


@pytest.mark.parametrize("psf", [0.6, np.array([[0, 1, 0], [0, 3, 2], [1, 0, 0.0]])])
@pytest.mark.parametrize("height", [0.4, 2.0])
def test_periodic_blur_matches_closed_far_from_the_frame(psf, height):
    g = np.zeros((45, 64))
    g[20:25, 30:35] = np.outer(*[[1, -4, 6, -4, 1]] * 2)
    closed, periodic = (
        BiotSavart(g.shape, pixel=PIXEL, height=height, edges=edges, axis=AXIS, psf=psf) @ g
        for edges in ("closed", "periodic")
    )
    assert relative_error(periodic, closed) < 1e-6


@pytest.mark.parametrize("values", [np.ones(3), [[1, np.nan]], [[1, -1]], np.zeros((3, 3))])
def test_bad_response(values):
    with pytest.raises(InputError, match="response"):
        Response(values, 1.0)
