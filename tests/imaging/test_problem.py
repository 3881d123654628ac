"""The public problem: its matrices, solving it, and results from any solver."""

import pickle

import numpy as np
import pylops
import pytest
from pylops.utils import dottest
from scenes import UM, currents, disc, disc_result, distance, eddy, lead
from scipy.sparse.linalg import lsqr

import savart
from savart import InputError
from savart.solvers import CGNE, GCV, Count, Problem, Subspace

SMALL = eddy(shape=(20, 22), depth=2.5 * UM, height=1.5 * UM)


def assembled(scene, field=None, **options):
    return savart.assemble(scene.field() if field is None else field, **scene.geometry | options)


def holed(scene):
    field = scene.field()
    field[5:9, 9:14] = np.nan
    return field


@pytest.mark.parametrize(
    ("scene", "options"),
    [(disc(), {}), (eddy(), {}), (lead(), {"background": 1}), (eddy(), {"edges": "mirror"})],
)
def test_the_public_steps_are_reconstruct(scene, options):
    problem, whole = assembled(scene, **options), scene.invert(reject_outliers=False, **options)
    solution = savart.solve(problem)
    assert (solution.lam, solution.iterations) == (whole.lam, whole.iterations)
    np.testing.assert_array_equal(currents(problem.result(solution)), currents(whole))
    assert problem.result(solution).summary() == whole.summary()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sample": savart.simulate.irregular_outline((20, 22), fill=1.1), "background": 0},
        {"noise": np.tile(np.arange(1, 23), (20, 1))},
    ],
)
@pytest.mark.slow
def test_the_matrices_are_the_whole_objective(options):
    problem = assembled(SMALL, holed(SMALL), **options)
    solution = savart.solve(problem)
    for operator in (problem.K, problem.L):
        assert isinstance(operator, pylops.LinearOperator)
        assert dottest(operator, rtol=1e-9, atol=0)
    stacked = np.vstack([problem.K.todense(), np.sqrt(solution.lam) * problem.L.todense()])
    x = np.linalg.lstsq(stacked, np.pad(problem.b, (0, problem.L.shape[0])), rcond=1e-11)[0]
    bare, found = problem.result(x), problem.result(solution)
    assert distance(currents(found), currents(bare)) < 2e-3
    assert (bare.status, np.isnan(bare.lam)) == ("unknown", True)


def test_a_bare_x_has_error_bars_only_with_its_lam(tmp_path):
    problem = assembled(SMALL, edges="closed")
    lam = problem.lam_guess
    stacked = pylops.VStack([problem.K, np.sqrt(lam) * problem.L])
    x = lsqr(stacked, np.pad(problem.b, (0, problem.L.shape[0])), atol=1e-10, btol=1e-10)[0]
    expected = SMALL.invert(edges="closed", lam=lam).uncertainty(samples=4).jx
    assert distance(problem.result(x, lam=lam).uncertainty(samples=4).jx, expected) < 0.03
    problem.result(x).save(tmp_path / "bare.npz")
    for result in (savart.load_result(tmp_path / "bare.npz"), problem.result(x, lam=lam / 30)):
        with pytest.raises(InputError, match="linear"):
            result.uncertainty()


@pytest.mark.parametrize("scale", [1e-9, 3, 1e9])
def test_a_multiple_of_the_penalty_only_rescales_lam(scale):
    problem = assembled(disc())
    usual, own = savart.solve(problem), savart.solve(problem, L=scale * problem.L)
    assert own.lam * scale**2 == pytest.approx(usual.lam, rel=0.1, abs=0)
    assert distance(own.x, usual.x) < 1e-3
    assert own.iterations < 2 * usual.iterations


def test_another_penalty_agrees_with_a_dense_solve_and_has_no_error_bars():
    problem = assembled(SMALL, edges="closed")
    K, identity = problem.K.todense(), np.eye(problem.K.shape[1])
    solution = savart.solve(problem, L=identity, lam="gcv")
    exact = savart.solve(K, problem.b, lam="gcv")
    assert solution.lam == pytest.approx(exact.lam, rel=0.3)
    assert distance(solution.x, savart.solve(K, problem.b, lam=solution.lam).x) < 5e-3
    with pytest.raises(InputError, match="L of your own"):
        problem.result(solution).uncertainty()


@pytest.mark.parametrize("method", ["direct", "golub-kahan", "cgne", Subspace()], ids=str)
def test_every_solver_takes_the_problem(method):
    problem = assembled(SMALL)
    usual = savart.solve(problem, lam=problem.lam_guess)
    found = savart.solve(problem, method=method, lam=usual.lam)
    assert distance(currents(problem.result(found)), currents(problem.result(usual))) < 3e-3


def test_stops_histories_and_truth_reach_the_solver():
    problem = assembled(disc())
    truth = savart.solve(problem).x
    solution = savart.solve(problem, stop=Count(4), truth=truth, x0=0 * truth)
    assert solution.iterations == len(solution.history.error) == 4
    assert solution.history.error[-1] < solution.history.error[0]


def test_a_problem_of_plain_matrices_is_taken_too():
    problem = assembled(SMALL, edges="closed")
    plain = Problem(K=problem.K, b=problem.b, L=problem.L, preconditioner=problem.preconditioner)
    found = savart.solve(plain, method=CGNE(), lam=problem.lam_guess)
    assert distance(found.x, savart.solve(problem, lam=problem.lam_guess).x) < 1e-3


def test_a_result_holds_its_last_problem_and_solution(tmp_path):
    field = disc().field()
    field[12, 22] += 3 * disc().peak
    result = disc().invert(field)
    result.save(tmp_path / "result.npz")
    assert result.problem.b.reshape(field.shape)[12, 22] == 0
    for kept in (
        result,
        savart.load_result(tmp_path / "result.npz"),
        pickle.loads(pickle.dumps(result)),
    ):
        assert kept.solution.lam == result.lam
        assert kept.solution.residual == pytest.approx(result.solution.residual, rel=1e-3)
        again = savart.solve(kept.problem, lam=result.lam)
        assert distance(again.x, kept.solution.x) < 1e-3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda problem: savart.solve(problem, problem.L), "holds b"),
        (lambda problem: savart.solve(problem, L=np.eye(3)), "columns"),
        (lambda problem: savart.solve(problem, method="fft"), "Fourier filter"),
        (lambda problem: savart.solve(problem.K), "b is missing"),
        (lambda problem: problem.result(np.ones(3)), "shape"),
        (lambda problem: problem.result(disc_result().solution, lam=1), "own lam"),
        (lambda problem: problem.unknowns(np.ones(3)), "shape"),
        (lambda _: assembled(disc(), lam=GCV()), "savart.solve"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call(assembled(disc()))


def test_other_statements_of_a_map_s_problem_agree_and_give_a_result():
    problem = assembled(SMALL, edges="closed")
    plain = savart.solve(problem, method="direct")
    shifted = savart.solve(problem, method="direct", x_ref=np.zeros(plain.x.size))
    assert shifted.lam == pytest.approx(plain.lam)
    halves = savart.solve(problem, L=[problem.L, problem.L], lam=[plain.lam / 2] * 2)
    assert distance(currents(problem.result(halves)), currents(problem.result(plain))) < 1e-3
