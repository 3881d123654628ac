"""`reconstruct` and `solve` mean the same by the same words, and warnings are records."""

import pickle
import warnings

import numpy as np
import pytest
from scenes import NV, SHAPE, UM, currents, disc, distance, eddy

import savart
from savart.solvers import Auto, TotalVariation


def assembled(scene):
    return savart.assemble(scene.field(), **scene.geometry)


@pytest.mark.parametrize("penalty", ["smooth", "tv", "adaptive", "auto"])
@pytest.mark.parametrize("scene", [disc(), eddy()], ids=["masked", "open"])
def test_solve_and_reconstruct_agree(scene, penalty):
    whole = scene.invert(penalty=penalty, reject_outliers=False)
    problem = assembled(scene)
    solution = savart.solve(problem, penalty=penalty)
    by_hand = problem.result(solution)
    assert distance(currents(by_hand), currents(whole)) < 1e-9
    assert (by_hand.prior, by_hand.lam) == (whole.prior, whole.lam)
    assert distance(by_hand.field_at(5 * UM), whole.field_at(5 * UM)) < 1e-6
    copied = problem.result(pickle.loads(pickle.dumps(solution)))
    assert distance(currents(copied), currents(whole)) < 1e-9
    assert copied.prior == whole.prior


def test_a_general_solver_is_named_in_the_result():
    problem = assembled(disc())
    solution = savart.solve(problem, method=TotalVariation(groups=3, tolerance=0.05))
    assert problem.result(solution).prior == "tv"


@pytest.mark.parametrize("penalty", ["smooth", "adaptive"])
def test_a_reference_of_zero_changes_nothing_and_a_start_changes_little(penalty):
    problem = assembled(disc())
    plain = savart.solve(problem, penalty=penalty)
    shifted = savart.solve(problem, penalty=penalty, x_ref=0 * plain.x)
    assert shifted.lam == plain.lam
    np.testing.assert_array_equal(shifted.x, plain.x)
    started = problem.result(savart.solve(problem, penalty=penalty, x0=plain.x))
    assert distance(currents(started), currents(problem.result(plain))) < 0.02


def test_a_reference_shifts_the_penalty():
    problem = assembled(disc())
    plain = savart.solve(problem)
    reference = 0.5 * plain.x
    x = savart.solve(problem, lam=plain.lam, x_ref=reference).x
    K, L = problem.K, problem.L
    pull = plain.lam * (L.H @ (L @ (x - reference)))
    assert distance(K.H @ (problem.b - K @ x), pull) < 0.05


def test_the_rule_auto_is_the_same_by_name_and_as_an_object():
    scene = disc()
    field = scene.field(1e-5)
    lams = [scene.invert(field, lam=lam).lam for lam in ("auto", Auto())]
    problem = savart.assemble(field, **scene.geometry)
    assert lams[0] == lams[1] == savart.solve(problem, lam=Auto()).lam
    assert scene.invert_quietly(field, lam=Auto(noise_floor=1e-5)).lam < lams[0] / 2


def test_a_warning_has_a_code_and_a_cure_that_survive(tmp_path):
    scene = disc()
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = scene.invert(sample=np.roll(scene.sample, 4, axis=1))
    assert [one.message.code for one in caught] == [warning.code for warning in result.warnings]
    result.save(tmp_path / "result.npz")
    for one in (
        result,
        savart.load_result(tmp_path / "result.npz"),
        pickle.loads(pickle.dumps(result)),
    ):
        assert one.warnings == result.warnings
        warning = one.warnings[-1]
        assert isinstance(warning, str)
        assert warning.code == "mask"
        np.testing.assert_array_equal(warning.cure["sample"], scene.sample)


def at_points(scene, field, **options):
    """A random half of the pixels, as scattered points."""
    chosen = np.random.default_rng(0).permutation(SHAPE[0] * SHAPE[1])[::2]
    points = np.indices(SHAPE)[::-1].reshape(2, -1).T[chosen] * UM
    values = field.reshape(*field.shape[:-2], -1)[..., chosen]
    with warnings.catch_warnings(action="ignore", category=savart.SavartWarning):
        return savart.reconstruct_points(values, points, origin=(0, 0), **scene.geometry | options)


def test_points_take_several_axes(tmp_path):
    scene = disc()
    axes = np.array([NV, (0, 0, 1), (1, 0, 0)])
    result = at_points(scene, scene.field(axis=axes), axis=axes)
    assert not result.warnings
    assert scene.error(result) < scene.error(at_points(scene, scene.field()))
    assert result.noise == pytest.approx(0.01 * scene.peak, rel=0.05)
    assert result.residual.shape == (3, len(result.points))
    assert result.uncertainty(samples=2).j[scene.sample].all()
    result.export(tmp_path / "result.mat")


def test_points_have_their_height_fitted():
    result = at_points(disc(), disc().field(3e-3), height=2 * UM, fit_height=True)
    assert abs(result.height - 3 * UM) < min(3 * result.height_error, 0.1 * UM)
    np.testing.assert_allclose(result.points[:, 2], result.height)


def test_points_have_their_model_tested():
    scene = disc()
    assert not at_points(scene, scene.field()).check().warnings
    warning = at_points(scene, scene.field(), height=2 * UM).warnings[-1]
    assert warning.code == "height"
    assert warning.cure["height"] == pytest.approx(3 * UM, rel=0.07)
