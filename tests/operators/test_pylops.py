"""The operators as citizens of PyLops."""

import numpy as np
import pylops
import pytest
from operators.references import assert_adjoint, relative_error
from pylops.optimization.basic import cgls, lsqr
from pylops.optimization.leastsquares import regularized_inversion

from savart.operators import BiotSavart, Current, SampleMask, Smoothness

PIXEL = (1.0, 1.4)
LOPSIDED = np.array([[0, 1, 0], [0, 3, 2.0]])
BUILDERS = {
    "sheet": lambda s, **options: BiotSavart(s.shape, pixel=PIXEL, height=0.7, **options),
    "slab": lambda s, **options: BiotSavart(
        s.shape, pixel=PIXEL, height=2, thickness=np.inf, **options
    ),
    "tilted film": lambda s, **options: BiotSavart(
        s.shape, pixel=PIXEL, height=-2, thickness=1, axis=np.tri(3), psf=LOPSIDED, **options
    ),
    "mask": SampleMask,
    "smoothness": lambda s, **options: Smoothness(s, pixel=PIXEL, **options),
    "current": lambda s, **options: Current(s, pixel=PIXEL, **options),
}


def random_sample(shape, share=0.75):
    sample = np.random.default_rng(0).random(shape) < share
    sample[0, :2] = True
    return sample


@pytest.mark.parametrize("name", BUILDERS)
@pytest.mark.parametrize("edges", ["open", "closed", "mirror", "periodic"])
def test_dot(name, edges):
    for shape, share in [((7, 10), 0.75), ((8, 13), 1), ((2, 3), 1), ((1, 5), 1), ((5, 1), 1)]:
        assert_adjoint(BUILDERS[name](random_sample(shape, share), edges=edges))
    assert_adjoint(BUILDERS[name](random_sample((7, 10)), edges=edges, dtype=np.float32), 1e-6)


def test_dot_with_a_window():
    assert_adjoint(BUILDERS["tilted film"](np.ones((7, 9)), edges="closed", window=np.s_[1:3, 4:]))


@pytest.mark.parametrize("name", BUILDERS)
def test_complex_integer_and_several_vectors(name):
    operator = BUILDERS[name](random_sample((5, 6)))
    for op in (operator, operator.H):
        dense, whole = op.todense(), np.random.default_rng(2).integers(0, 9, (op.shape[1], 2))
        for x in (whole[:, 0], whole[:, 0].astype(np.uint8), whole @ [1, 1j]):
            assert relative_error(op.matvec(x), dense @ x) < 1e-12
        assert relative_error(op.matmat(whole * 1.0), dense @ whole) < 1e-12
        assert relative_error(op.matvec(whole[:, :1] * 1.0), dense @ whole[:, :1]) < 1e-12


def test_composition_and_solvers():
    sample = random_sample((6, 7))
    P, L = SampleMask(sample), Smoothness(sample, pixel=PIXEL)
    K = BiotSavart(sample.shape, pixel=PIXEL, height=1.0)
    measured = np.arange(42)[np.arange(42) % 5 > 0]
    A = 1e7 * pylops.Restriction(42, measured) @ K @ P
    b = np.random.default_rng(3).standard_normal(measured.size)
    dense = np.vstack([1e7 * K.todense()[measured], 0.3 * L.todense()]) @ P.todense()
    padded = np.r_[b, np.zeros(L.shape[0])]
    expected = np.linalg.lstsq(dense, padded)[0]
    stacked = pylops.VStack([A, 0.3 * L @ P])
    solutions = [
        cgls(stacked, padded, niter=200, tol=1e-24)[0],
        lsqr(stacked, padded, niter=200, atol=1e-12, btol=1e-12)[0],
        regularized_inversion(A, b, [L @ P], epsRs=[0.3], atol=1e-12, btol=1e-12, iter_lim=200)[0],
    ]
    for x in solutions:
        assert relative_error(x.ravel(), expected) < 1e-7
