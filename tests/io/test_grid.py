import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from savart import InputError
from savart.io import read_map


def save(folder, *columns, header="x (um),y (um),B (T)"):
    path = folder / "points.csv"
    np.savetxt(path, np.column_stack([c.ravel() for c in columns]), delimiter=",", header=header)
    return path


@settings(derandomize=True, database=None, deadline=None, max_examples=100)
@given(
    shape=st.tuples(st.integers(5, 14), st.integers(5, 14)),
    jitter=st.sampled_from([0, 1e-9, 0.02, 0.1]),
    backlash=st.sampled_from([0, 0.05]),
    lost=st.integers(0, 4),
    seed=st.integers(0, 1000),
)
def test_any_order_jitter_and_gaps(tmp_path_factory, shape, jitter, backlash, lost, seed):
    rng = np.random.default_rng(seed)
    field = rng.normal(size=shape)
    row, column = np.indices(shape)
    x = 1000 + 0.3 * (column + backlash * (row % 2) + rng.uniform(-jitter, jitter, shape))
    y = -5 + 7 * (row + rng.uniform(-jitter, jitter, shape))
    order = rng.permutation(field.size)
    path = save(tmp_path_factory.getbasetemp(), *(v.ravel()[order[lost:]] for v in (x, y, field)))
    field.flat[order[:lost]] = np.nan
    result = read_map(path)
    assert_array_equal(result.field, field)
    assert_allclose(result.pixel, (0.3e-6, 7e-6), rtol=1e-9 + jitter / 2 + backlash / 4)


def test_a_skipped_line_stays_a_gap(tmp_path, field):
    y, x = np.indices(field.shape)
    result = read_map(save(tmp_path, x[y != 2], y[y != 2] - 4, field[y != 2]))
    assert_array_equal(result.field, np.where(y == 2, np.nan, field))
    assert_allclose(result.origin, (0, -4e-6))


@pytest.mark.parametrize("kind", ["random", "rounded", "rotated", "stretched"])
def test_points_on_no_grid_keep_their_positions(tmp_path, kind):
    rng = np.random.default_rng(1)
    row, column = np.indices((12, 12)).reshape(2, -1)
    x, y = {
        "random": rng.uniform(size=(2, 144)),
        "rounded": rng.uniform(size=(2, 144)).round(3),
        "rotated": (column - 0.13 * row, row + 0.13 * column),
        "stretched": (column**1.2, row),
    }[kind]
    result = read_map(save(tmp_path, x, y, x - y))
    assert_allclose(result.points, np.c_[x, y] * 1e-6)
    assert_array_equal(result.field, x - y)
    assert result.pixel is None


def test_nameless_scattered_points_need_layout_and_unit(tmp_path):
    x, y, value = np.random.default_rng(2).uniform(size=(3, 30))
    path = save(tmp_path, x, y, value, header="")
    with pytest.raises(InputError, match="--layout columns"):
        read_map(path)
    with pytest.raises(InputError, match="--length-unit"):
        read_map(path, layout="columns")
    assert_allclose(read_map(path, layout="columns", length_unit="m").points, np.c_[x, y])


def test_z_is_kept_only_if_it_varies(tmp_path, field):
    y, x = np.indices(field.shape)
    header = "x (um),y (um),z (um),B (Hz)"
    flat = read_map(save(tmp_path, x, y, 0 * x, field, header=header))
    assert (flat.field.shape, flat.unit, flat.height) == (field.shape, "Hz", None)
    tilted = read_map(save(tmp_path, x, y, 1 + x, field, header=header))
    assert_allclose(tilted.points[:, 2], 1e-6 * (1 + x.ravel()))


def test_repeated_positions_are_refused(tmp_path, field):
    y, x = np.indices(field.shape)
    path = save(tmp_path, *(np.r_[v, v] for v in (x, y, field)))
    with pytest.raises(InputError, match="42 points repeat"):
        read_map(path)
    assert read_map(path, layout="points").points.shape == (84, 2)
