"""The factorisations."""

import sys
from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator
from solver_cases import SPARSE_BACKENDS, blur, difference, distance, influence, minimiser

import savart
from savart.solvers import GCV, Direct, Problem, SparseCholesky
from savart.solvers.direct import _cholesky


def rational_minimiser(K, b, L, lam):
    """The normal equations, solved without rounding."""
    K, b, L = (np.vectorize(Fraction)(array) for array in (K, b, L))
    rows = np.column_stack([K.T @ K + Fraction(lam) * L.T @ L, K.T @ b])
    for i in range(len(rows)):
        pivot = rows[i] / rows[i, i]
        rows = rows - np.outer(rows[:, i], pivot)
        rows[i] = pivot
    return rows[:, -1].astype(float)


@pytest.mark.parametrize("order", [0, 2])
@pytest.mark.parametrize("lam", [1e-20, 1e-8, 1e14])
def test_accuracy_where_the_normal_equations_fail(lam, order):
    K, L = scipy.linalg.hilbert(12), difference(12, order)
    b = K @ np.cos(np.arange(12))
    solution = savart.solve(K, b, L, "direct", lam)
    assert distance(solution.x, rational_minimiser(K, b, L, lam)) < 1e-5


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.integers(1, 9), st.integers(1, 9), st.integers(1, 9), st.integers(-4, 4))
def test_any_shapes(rows, columns, penalties, exponent):
    rng = np.random.default_rng([rows, columns, penalties])
    K, b = rng.standard_normal((rows, columns)), rng.standard_normal(rows)
    L, lam = rng.standard_normal((max(penalties, columns - rows), columns)), 10.0**exponent
    solution = savart.solve(K, b, L, "direct", lam)
    assert distance(solution.x, minimiser(K, b, L, lam)) < 1e-9
    assert solution.dof == pytest.approx(np.trace(influence(K, L, lam)), rel=1e-6)


def test_unknowns_in_different_units_are_no_null_space():
    K, b = blur(45, 30)
    L, units = difference(30, 1), np.geomspace(1e-9, 1e9, 30)
    solution = savart.solve(K * units, b, L * units, "direct", 0.1)
    assert distance(solution.x * units, minimiser(K, b, L, 0.1)) < 1e-8


@pytest.mark.parametrize("method", [Direct(), *SPARSE_BACKENDS])
def test_unobserved_rows_do_not_count(method):
    K, b = blur(60, 30)
    kept = np.arange(60) % 3 > 0
    masked = savart.solve(K, b, None, method, "gcv", weights=kept)
    shortened = savart.solve(K[kept], b[kept], None, method, "gcv")
    assert masked.lam == pytest.approx(shortened.lam, rel=0.02)


def test_colour_and_bounds_are_honoured():
    K, b = blur(45, 30)
    root = (np.eye(45) + np.roll(np.eye(45), 1, axis=0)) / np.sqrt(2)
    problem = Problem(
        K=aslinearoperator(K),
        b=b,
        L=aslinearoperator(np.eye(30)),
        colour=root.dot,
        lam_bounds=(1.0, 10.0),
    )
    solution = Direct().solve(problem, GCV())
    assert (solution.lam, solution.status) == (1.0, "lam_at_lower_end")
    assert solution.dof == pytest.approx(np.trace(influence(K, np.eye(30), 1.0) @ root @ root.T))


@pytest.mark.parametrize("method", SPARSE_BACKENDS)
def test_the_factorisation_is_a_perfect_preconditioner(method):
    K, b = blur(45, 30)
    L = difference(30, 2)
    exact = SparseCholesky(K, L, backend=method.backend)
    solution = savart.solve(K, b, L, "cgne", 0.1, preconditioner=exact)
    assert solution.iterations == 1
    assert distance(solution.x, minimiser(K, b, L, 0.1)) < 1e-10


def test_cholmod_analyses_the_pattern_once(monkeypatch):
    cholmod = pytest.importorskip("sksparse.cholmod")
    name = "analyze" if hasattr(cholmod, "analyze") else "CholeskyFactor"
    analyze, calls = getattr(cholmod, name), []
    monkeypatch.setattr(cholmod, name, lambda matrix: calls.append(1) or analyze(matrix))
    savart.solve(*blur(45, 30), method=Direct(backend="cholmod"))
    assert len(calls) == 1


@pytest.mark.parametrize("method", SPARSE_BACKENDS)
def test_an_inverse_outlives_the_next_factorisation(method):
    K, b = blur(45, 30)
    factorise = SparseCholesky(K, backend=method.backend)
    first, _ = factorise(0.1), factorise(10.0)
    assert distance(first(K.T @ b), minimiser(K, b, np.eye(30), 0.1)) < 1e-10


def test_without_the_extra(monkeypatch):
    monkeypatch.setattr(_cholesky, "find_spec", lambda name: None)
    K, b = blur(45, 30)
    assert distance(SparseCholesky(K)(0.1)(K.T @ b), minimiser(K, b, np.eye(30), 0.1)) < 1e-10
    with pytest.raises(savart.InputError, match=r"savart\[cholmod\]"):
        SparseCholesky(K, backend="cholmod")


def test_a_scikit_sparse_that_does_not_load_is_named_and_passed_over(monkeypatch):
    monkeypatch.setattr(_cholesky, "find_spec", bool)
    monkeypatch.setattr(_cholesky, "_is_cholmod_usable", _cholesky._is_cholmod_usable.__wrapped__)
    monkeypatch.setitem(sys.modules, "sksparse.cholmod", None)
    with pytest.warns(savart.SavartWarning, match=r"scikit-sparse does not load .*, so SuperLU"):
        inverse = savart.solvers.SparseCholesky(2 * np.eye(3))
    assert inverse(1.0)(np.ones(3)) == pytest.approx(0.2)
