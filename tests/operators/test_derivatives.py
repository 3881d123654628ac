import numpy as np
import pytest
from operators.references import relative_error
from scipy import ndimage

from savart.operators import Current, Smoothness

DX, DY = PIXEL = (0.5, 0.8)
EDGES = ["open", "closed", "mirror", "periodic"]
WHOLE = np.ones((9, 12), bool)
Y, X = np.indices(WHOLE.shape) * np.array([DY, DX])[:, None, None]


@pytest.mark.parametrize(("edges", "mode"), [("periodic", "wrap"), ("mirror", "reflect")])
def test_smoothness_is_the_norm_of_the_laplacian(edges, mode):
    g = np.random.default_rng(0).standard_normal(WHOLE.shape)
    laplacian = sum(
        ndimage.correlate1d(g, [1, -2, 1], axis, mode=mode) / step**2
        for axis, step in enumerate((DY, DX))
    )
    L = Smoothness(WHOLE, pixel=PIXEL, edges=edges)
    assert np.linalg.norm(L @ g) == pytest.approx(np.linalg.norm(laplacian), rel=1e-12)


def test_smoothness_spectrum_is_that_of_the_operator():
    u, v = 2 * np.pi * 5 / 12, 2 * np.pi * 2 / 9
    g = np.cos(u * X / DX + v * Y / DY)
    gain = np.linalg.norm(Smoothness(WHOLE, pixel=PIXEL, edges="periodic") @ g) / np.linalg.norm(g)
    assert Smoothness.spectrum(np.array([u]), np.array([v]), PIXEL).item() == pytest.approx(gain)


def test_smoothness_gives_the_hessian_and_open_edges_leave_only_planes_free():
    L = Smoothness(WHOLE, pixel=PIXEL)
    hessian = (L @ (X**2 + 3 * Y**2 + 5 * X * Y))[:, 1:-1, 1:-1]
    np.testing.assert_allclose(hessian.T, np.broadcast_to([6, 2, 5 * np.sqrt(2)], hessian.T.shape))
    assert np.abs(L @ (1 + 2 * X - 3 * Y)).max() < 1e-12
    assert np.linalg.matrix_rank(L.todense()) == WHOLE.size - 3


@pytest.mark.parametrize("transposed", [False, True])
def test_a_uniform_strip_costs_nothing_and_has_uniform_current(transposed):
    sample = (X > 2.5 * DX) & (X < 8.5 * DX)
    g, pixel, expected = np.clip(X, 2.5 * DX, 8.5 * DX), PIXEL, [0 * X, -1.0 * sample]
    if transposed:
        sample, g, pixel, expected = sample.T, g.T, PIXEL[::-1], [1.0 * sample.T, 0 * X.T]
    assert np.abs(Smoothness(sample, pixel=pixel) @ g).max() < 1e-12
    np.testing.assert_allclose(Current(sample, pixel=pixel) @ g, expected, atol=1e-12)


def test_the_jump_at_a_closed_edge_costs_nothing():
    g = X + DX / 2
    L, J = (kind(WHOLE, pixel=PIXEL, edges="closed") for kind in (Smoothness, Current))
    assert np.abs((L @ g)[:, 1:-1, :-1]).max() < 1e-12
    np.testing.assert_allclose((J @ g)[1, :, :-1], -1)


@pytest.mark.parametrize("edges", EDGES)
@pytest.mark.parametrize("share", [0.7, 1.0])
def test_smoothness_as_a_sparse_matrix(edges, share):
    L = Smoothness(np.random.default_rng(1).random((6, 7)) < share, pixel=PIXEL, edges=edges)
    np.testing.assert_allclose(L.tosparse().toarray(), L.todense(), atol=1e-12)


@pytest.mark.parametrize("edges", EDGES)
def test_the_diagonal_of_the_penalty(edges):
    L = Smoothness(np.random.default_rng(1).random((9, 12)) < 0.7, pixel=PIXEL, edges=edges)
    exact = np.s_[:] if edges == "closed" else np.s_[1:-1, 1:-1]
    expected = np.sum(L.todense() ** 2, axis=0).reshape(9, 12)
    np.testing.assert_allclose(L.normal_diagonal()[exact], expected[exact])


def test_a_plane_has_uniform_current_up_to_an_open_frame():
    jx, jy = Current(WHOLE, pixel=PIXEL) @ (2 * X + 3 * Y)
    np.testing.assert_allclose(jx, 3)
    np.testing.assert_allclose(jy, -2)


@pytest.mark.parametrize(("edges", "phase"), [("periodic", 0.4), ("mirror", 0.0)])
def test_current_converges_at_fourth_order_to_the_pixel_mean(edges, phase):
    def error(count):
        sides = np.linspace(0, 2 * np.pi, count + 1) + phase
        g = np.tile(np.diff(np.sin(sides)) / np.diff(sides), (5, 1))
        J = Current(np.ones(g.shape, bool), pixel=2 * np.pi / count, edges=edges)
        return relative_error((J @ g)[1], -np.diff(np.cos(sides)) / np.diff(sides))

    assert error(32) < 1e-4
    assert error(16) / error(32) == pytest.approx(16, rel=0.1)


def test_currents_across_a_lead_sum_to_the_step_in_g():
    sample = np.abs(X - 0.3 * Y - 1.9) < 1.3
    rough = np.random.default_rng(2).random(X.shape)
    g = np.where(sample, rough, 7.0 * (X - 0.3 * Y > 1.9))
    np.testing.assert_allclose((Current(sample, pixel=PIXEL) @ g)[1].sum(axis=1) * DX, -7)
