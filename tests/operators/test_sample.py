import numpy as np
import pytest

from savart import InputError
from savart.operators import Current, SampleMask, Smoothness


def drawn(*rows):
    return np.array([[mark == "#" for mark in row] for row in rows])


RING = drawn(".....", ".###.", ".#.#.", ".###.", ".....")
PIECES = drawn(".......", ".##.##.", ".##.##.", ".......")
LEAD = drawn("..##...", "..##...", "..##...", "..##...")
CROSS = drawn("..#..", "..#..", "#####", "..#..", "..#..")
TOUCHING = drawn("######", "#.####", "##.###", "######")
WRAPPED_CORNERS = drawn(".###", "####", "###.")


@pytest.mark.parametrize(
    ("sample", "edges", "regions"),
    [
        (RING, "open", 2),
        (PIECES, "open", 1),
        (LEAD, "open", 2),
        (LEAD, "mirror", 2),
        (LEAD, "periodic", 1),
        (CROSS, "open", 4),
        (CROSS, "periodic", 1),
        (TOUCHING, "open", 1),
        (WRAPPED_CORNERS, "open", 2),
        (WRAPPED_CORNERS, "periodic", 1),
    ],
)
def test_one_unknown_for_each_pixel_and_region(sample, edges, regions):
    free = SampleMask(sample, edges=edges, grounded=False).todense()
    grounded = SampleMask(sample, edges=edges).todense()
    assert free.shape[1] == sample.sum() + regions == grounded.shape[1] + 1
    np.testing.assert_allclose(free.T @ free, np.eye(free.shape[1]), atol=1e-14)
    # Grounding takes away the constant and nothing else.
    with_constant = np.column_stack([grounded, np.ones(sample.size)])
    assert np.linalg.matrix_rank(with_constant) == free.shape[1]
    np.testing.assert_allclose(free @ free.T @ with_constant, with_constant, atol=1e-14)


@pytest.mark.parametrize(("sample", "holes"), [(RING, 1), (LEAD, 0), (TOUCHING, 1)])
def test_closed_edges_ground_every_outer_region(sample, holes):
    P = SampleMask(sample, edges="closed")
    assert P.shape[1] == sample.sum() + holes
    frame = np.pad(np.zeros(np.subtract(sample.shape, 2), bool), 1, constant_values=True)
    assert not P.todense()[(frame & ~sample).ravel()].any()


def test_the_callers_mask_is_left_alone():
    sample = np.ones((4, 4), bool)
    assert SampleMask(sample).shape == (16, 15)
    assert sample.all()


@pytest.mark.parametrize("edges", ["open", "closed", "mirror", "periodic"])
@pytest.mark.parametrize("seed", range(4))
def test_no_step_in_g_and_no_current_outside_a_random_sample(edges, seed):
    rng = np.random.default_rng(seed)
    sample = rng.random((9, 12)) < 0.65
    P = SampleMask(sample, edges=edges)
    x = rng.standard_normal(P.shape[1])
    g = P.matvec(x).reshape(sample.shape)
    np.testing.assert_allclose(P.tosparse() @ x, g.ravel())
    for axis in (0, 1):
        pairs = ~sample & ~np.roll(sample, 1, axis)
        if edges != "periodic":
            pairs &= np.indices(sample.shape)[axis] > 0
        assert np.array_equal(g[pairs], np.roll(g, 1, axis)[pairs])
    assert np.abs((Current(sample, pixel=1.0, edges=edges) @ g)[:, ~sample]).max() < 1e-14


@pytest.mark.parametrize(
    "build",
    [
        SampleMask,
        lambda sample, **options: Current(sample, pixel=1.0, **options),
        lambda sample, **options: Smoothness(sample, pixel=1.0, **options),
    ],
)
@pytest.mark.parametrize(
    ("sample", "options", "message"),
    [
        (np.zeros((3, 3), bool), {}, "empty"),
        (np.ones(3, bool), {}, "2-D"),
        (np.arange(9).reshape(3, 3), {}, "threshold"),
        (RING, {"edges": "wrap"}, "edges"),
        (RING, {"dtype": int}, "dtype"),
    ],
)
def test_bad_input(build, sample, options, message):
    with pytest.raises(InputError, match=message):
        build(sample, **options)
