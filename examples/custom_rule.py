"""Write a rule for λ, and compare it with the built-in ones."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import savart
from savart.problems import gravity
from savart.solvers import Family, Rule


class BIC(Rule):
    """Schwarz's criterion: each degree of freedom must earn log m in likelihood."""

    def score(self, family: Family, lam: np.ndarray) -> np.ndarray:
        m, dof = family.size, family.trace(lam)
        # The residual vanishes as the fit nears m degrees of freedom, so keep well below that.
        return np.where(dof < m / 2, m * np.log(family.residual(lam)) + np.log(m) * dof, np.inf)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=200, help="number of unknowns")
    parser.add_argument("--out", type=Path, default=Path(), help="folder for the picture")
    options = parser.parse_args()

    case = gravity(options.size, noise=0.01)
    figure = Figure(figsize=(10, 4), layout="constrained")
    curve, profile = figure.subplots(1, 2)
    profile.plot(case.x, "k--", label="truth")
    solutions = {}
    for name, rule in {"BIC": BIC(), "auto": "auto", "lcurve": "lcurve"}.items():
        solutions[name] = solution = savart.solve(case.K, case.b, lam=rule)
        profile.plot(solution.x, label=name)
        print(f"{name:8} lam {solution.lam:.2e}  error {case.error(solution.x):.3f}")
    profile.set(xlabel="index", ylabel="x")
    profile.legend()

    choice = solutions["BIC"].choice
    near = np.abs(np.log10(choice.lams / choice.lam)) < 3
    curve.semilogx(choice.lams[near], choice.scores[near])
    curve.axvline(choice.lam, color="k", linestyle=":")
    curve.set(xlabel="λ", ylabel="BIC")
    options.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.out / "custom_rule.png")


if __name__ == "__main__":
    main()
