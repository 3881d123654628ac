"""Methods behave alike, whether given by name or as objects."""

import numpy as np
import pytest
from scenes import CURRENT, UM, currents, disc, disc_result, distance, eddy, lead
from scipy import ndimage, sparse

import savart
from savart import InputError
from savart.imaging.currents._preconditioner import RimCorrection
from savart.io import FieldMap
from savart.solvers import CGNE, Bounded, Count, Direct, Fourier, Subspace, TotalVariation

SMALL = eddy(shape=(20, 22), depth=2.5 * UM, height=1.5 * UM)
ACROSS = (55 * UM, 28 * UM), (5 * UM, 28 * UM)


class Lazy:
    """A user's solver, which states nothing and does not reach the minimum."""

    def solve(self, problem, lam):
        return CGNE(stop=Count(3), preconditioner=lambda r: r).solve(problem, lam)


@pytest.mark.parametrize(
    "options",
    [
        {"method": TotalVariation(groups=3, max_iterations=20)},
        {"method": Bounded(bounds=(0, None), max_iterations=20)},
        {"method": CGNE(stop=Count(3), preconditioner=lambda r: r), "lam": 1e-31},
        {"method": Subspace(max_iterations=1), "lam": 1e-29},
        {"method": Lazy(), "lam": 1e-28},
        {"method": Fourier((20, 22), "hann"), "edges": "periodic", "lam": 4.0},
    ],
    ids=lambda options: type(options["method"]).__name__,
)
def test_error_bars_are_refused_unless_the_smooth_minimum_was_found(options):
    result = SMALL.invert_quietly(**{"edges": "closed"} | options)
    with pytest.raises(InputError, match="linear"):
        result.uncertainty()


@pytest.mark.parametrize("method", [Subspace(), "cgne"], ids=str)
def test_error_bars_do_not_depend_on_the_solver(method):
    usual = SMALL.invert()
    found = SMALL.invert(method=method, lam=usual.lam).uncertainty(samples=3).jx
    np.testing.assert_allclose(found, usual.uncertainty(samples=3).jx, rtol=0.03)


def test_error_bars_at_infinite_lam_are_refused_in_words():
    result = SMALL.invert_quietly(height=1.0)
    with pytest.raises(InputError, match="no current was resolved"):
        result.uncertainty()


@pytest.mark.parametrize("scene", [lead(), lead().unmasked()])
def test_early_stopping_keeps_open_edges(scene):
    result = scene.invert(method="cgne")
    assert (result.setup.edges, result.status) == ("open", "stopped_by_rule")
    assert result.current_through(*ACROSS) == pytest.approx(CURRENT, rel=0.05)


def test_a_method_that_must_close_the_edges_says_so_at_a_lead():
    assert "needs closed edges" in " ".join(lead().invert_quietly(method="cg").warnings)


@pytest.mark.parametrize(
    "options", [{}, {"method": Subspace(tolerance=1e-3)}, {"penalty": "tv"}, {"jc": 2e3}], ids=str
)
def test_rng_reaches_every_solver(options):
    first, other, again = (disc().invert(rng=seed, **options).lam for seed in (1, 2, 1))
    assert first == again != other


def test_a_solver_keeps_its_own_seed_by_default():
    own = disc().invert(method=Subspace(tolerance=1e-3, rng=5))
    assert own.lam == disc().invert(method=Subspace(tolerance=1e-3), rng=5).lam


@pytest.mark.parametrize("method", [Subspace(tolerance=1e-3), "golub-kahan"], ids=str)
def test_the_height_is_fitted_whatever_the_method(method):
    result = disc().invert(height=2 * UM, fit_height=True, method=method)
    assert result.height == pytest.approx(3 * UM, rel=0.05)


def test_total_variation_goes_on_from_a_solver_object():
    scene = disc().unmasked()
    found = scene.invert(penalty="tv", method=Subspace(tolerance=1e-3))
    assert scene.error(found) < 0.8 * scene.error(scene.invert())


@pytest.mark.slow
def test_a_factorisation_copes_with_the_free_constant_and_has_the_usual_error_bars():
    direct = SMALL.invert(method=Direct())
    assert SMALL.error(direct) < 1.1 * SMALL.error(SMALL.invert())
    found, usual = (one.uncertainty(samples=3).jx for one in (direct, SMALL.invert(lam=direct.lam)))
    np.testing.assert_allclose(found, usual, rtol=0.03)


def test_a_map_brings_its_height_unless_one_is_given():
    scan = FieldMap(SMALL.field(), pixel=(UM, UM), height=1.5 * UM, unit="T")
    np.testing.assert_array_equal(savart.reconstruct(scan).jx, SMALL.invert().jx)
    assert savart.reconstruct(scan, height=UM).height == UM
    with pytest.raises(TypeError, match="height"):
        savart.reconstruct(SMALL.field(), pixel=UM)


@pytest.mark.parametrize(
    ("scene", "options", "most"),
    [
        (disc(), {}, 20),
        (disc().unmasked(), {}, 23),
        (disc().unmasked(), {"edges": "closed"}, 19),
        (lead(), {}, 48),
        (lead().unmasked(), {}, 21),
    ],
)
def test_the_preconditioner_keeps_the_steps_few(scene, options, most):
    assert scene.invert(**options).iterations <= most


def test_the_rims_term_in_the_preconditioner_saves_steps(monkeypatch):
    scene = disc(UM)
    with_it = scene.invert_quietly(scene.field()).iterations
    monkeypatch.setattr(RimCorrection, "added_to", lambda self, precondition, *rest: precondition)
    assert with_it < 0.9 * scene.invert_quietly(scene.field()).iterations


def test_a_mask_that_is_too_small_cannot_drag_lam_below_the_spectrums_floor():
    result = disc().invert_quietly(
        sample=ndimage.binary_erosion(disc().sample, iterations=3), reject_outliers=False
    )
    assert result.choice.rule == "Auto (spectrum)"
    assert result.lam > disc_result().lam / 50


def test_fitted_backgrounds_count_as_degrees_of_freedom():
    plain, more = (disc().invert(lam=1e-27, line_offsets=lines) for lines in (None, "rows"))
    assert more.dof - plain.dof == pytest.approx(len(plain.g))


def test_the_problem_of_a_result_holds_the_indicators_correction():
    result = disc().invert_quietly(anisotropy_field=5 * disc().peak)
    again = result.problem.result(savart.solve(result.problem, lam=result.lam))
    assert distance(currents(again), currents(result)) < 5e-3


def test_the_trace_from_the_symbol_is_that_of_the_dense_matrix():
    result = SMALL.invert(SMALL.field(1e-3))
    K, L = result.problem.K.todense(), sparse.csr_array(result.problem.L.todense())
    normal = K.T @ K + result.lam * (L.T @ L) + np.mean(K**2)  # the last pins the free constant
    assert result.dof == pytest.approx(np.trace(K @ np.linalg.solve(normal, K.T)), rel=0.04)


def test_a_long_solve_tells_of_its_steps(monkeypatch):
    monkeypatch.setattr("savart.imaging._pipeline._SECONDS_BETWEEN_REPORTS", 0.0)
    result = SMALL.invert(progress=(stages := []).append)
    assert stages == ["Solving", *(f"Solving, step {n + 1}" for n in range(result.iterations))]
