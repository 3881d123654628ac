"""Solvers, rules for λ, stopping rules and trace estimators for any linear inverse problem."""

from savart.solvers._cg import CG
from savart.solvers._cgne import CGNE
from savart.solvers._cholesky import SparseCholesky
from savart.solvers._direct import Direct
from savart.solvers._family import Family
from savart.solvers._fourier import Fourier
from savart.solvers._golub_kahan import GolubKahan
from savart.solvers._nonsmooth import Bounded, TotalVariation
from savart.solvers._plan import Solver
from savart.solvers._problem import Problem
from savart.solvers._rules import (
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
)
from savart.solvers._solution import History, Solution, Status
from savart.solvers._solve import solve
from savart.solvers._stopping import (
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
from savart.solvers._subspace import Subspace
from savart.solvers._trace import (
    ExactTrace,
    Hutchinson,
    HutchPlusPlus,
    TraceEstimate,
    TraceEstimator,
)

__all__ = [
    "CG",
    "CGNE",
    "GCV",
    "UPRE",
    "Auto",
    "Bounded",
    "Callback",
    "Choice",
    "Count",
    "CountGCV",
    "Direct",
    "Discrepancy",
    "ExactTrace",
    "Family",
    "Fourier",
    "GolubKahan",
    "History",
    "HutchPlusPlus",
    "Hutchinson",
    "LCurve",
    "Likelihood",
    "NoiseReached",
    "Problem",
    "QuasiOptimality",
    "RobustGCV",
    "Rule",
    "Solution",
    "Solver",
    "SparseCholesky",
    "Stagnation",
    "Status",
    "Step",
    "Stop",
    "StopAtMinimum",
    "Subspace",
    "Tolerance",
    "TotalVariation",
    "TraceEstimate",
    "TraceEstimator",
    "TraceGCV",
    "WeightedGCV",
    "Whiteness",
    "solve",
]
