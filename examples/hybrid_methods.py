"""Compare hybrid methods, and rules for λ, on one masked sample."""

import savart
from savart.simulate import critical_state, irregular_outline
from savart.solvers import GolubKahan, Subspace

geometry = {"pixel": 1e-6, "height": 3e-6}
truth = critical_state(irregular_outline((192, 192)), **geometry)
problem = savart.assemble(truth.field, sample=truth.sample, **geometry)
methods = {
    "default": ("auto", "auto"),
    "subspace, GCV": (Subspace(tolerance=1e-3), "gcv"),
    "subspace, likelihood": (Subspace(tolerance=1e-3), "likelihood"),
    "Golub-Kahan, GCV": (GolubKahan(tolerance=0.1), "gcv"),
    "CGNE at the spectrum's lam": ("cgne", problem.lam_guess),
}
for name, (method, lam) in methods.items():
    solution = savart.solve(problem, method=method, lam=lam)
    result = problem.result(solution)
    error = truth.error(result.jx, result.jy)
    print(f"{name:27} lam {solution.lam:.2e}  steps {solution.iterations:3}  error {error:.3f}")
