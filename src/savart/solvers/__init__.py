"""Solvers, rules for λ, stopping rules and trace estimators for any linear inverse problem."""

# The names that are imported but not in `__all__` serve `savart.imaging`.
# ruff: noqa: F401

from savart.solvers._base import Solver, Traits
from savart.solvers._least_squares import Problem
from savart.solvers._methods import SOLVERS, resolve_solver
from savart.solvers._normal_equations import NormalEquations, Recurrence, Recycler
from savart.solvers._solution import History, Solution, Solutions, Status
from savart.solvers._solve import solve
from savart.solvers.choice._family import Family
from savart.solvers.choice._rules import (
    GCV,
    UPRE,
    Auto,
    Choice,
    Discrepancy,
    LCurve,
    Likelihood,
    QuasiOptimality,
    RobustGCV,
    Rule,
    WeightedGCV,
    resolve_lam,
)
from savart.solvers.choice._stopping import (
    Callback,
    Count,
    CountGCV,
    NoiseReached,
    Stagnation,
    Step,
    Stop,
    StopAtMinimum,
    Tolerance,
    TraceGCV,
    Whiteness,
)
from savart.solvers.choice._trace import (
    ExactTrace,
    Hutchinson,
    HutchPlusPlus,
    TraceEstimate,
    TraceEstimator,
)
from savart.solvers.direct._cholesky import SparseCholesky
from savart.solvers.direct._direct import Direct
from savart.solvers.direct._fourier import DiagonalProblem, Fourier, Transform, hann_window
from savart.solvers.direct._tsvd import TruncatedSVD
from savart.solvers.krylov._cg import CG, CGNE
from savart.solvers.krylov._gmres import GMRES
from savart.solvers.krylov._golub_kahan import GolubKahan
from savart.solvers.krylov._projection import KnownTrace, SharedTrace
from savart.solvers.krylov._subspace import Subspace
from savart.solvers.nonsmooth._adaptive import STIFFEST, Adaptive, adaptive_variance
from savart.solvers.nonsmooth._admm import Ball
from savart.solvers.nonsmooth._lplq import FLSQR, LpLq
from savart.solvers.nonsmooth._total_variation import Bounded, TotalVariation
from savart.solvers.report._posterior import Posterior

# The problem, its solution, and the interface of a solver.
__all__ = ["History", "Problem", "Solution", "Solutions", "Solver", "Status", "Traits", "solve"]
# The methods by name, and the direct solvers.
__all__ += ["SOLVERS", "Direct", "Fourier", "SparseCholesky", "TruncatedSVD"]
# Krylov solvers.
__all__ += ["CG", "CGNE", "GMRES", "GolubKahan", "Subspace"]
# Solvers for bounds, and for penalties that keep jumps.
__all__ += ["FLSQR", "Adaptive", "Bounded", "LpLq", "TotalVariation"]
# Rules for λ: their interface and the default, those that use the noise's size, and the others.
__all__ += ["Auto", "Choice", "Family", "Rule"]
__all__ += ["UPRE", "Discrepancy"]
__all__ += ["GCV", "LCurve", "Likelihood", "QuasiOptimality", "RobustGCV", "WeightedGCV"]
# Stopping rules: those that test each step, and those that look for a minimum.
__all__ += ["Callback", "Count", "NoiseReached", "Stagnation", "Step", "Stop", "Tolerance"]
__all__ += ["CountGCV", "StopAtMinimum", "TraceGCV", "Whiteness"]
# Estimators of the trace.
__all__ += ["ExactTrace", "HutchPlusPlus", "Hutchinson", "TraceEstimate", "TraceEstimator"]
