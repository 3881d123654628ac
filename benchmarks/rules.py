"""Table the error of every rule for λ on the 1-D test problems, against that of the best λ."""

import argparse
import warnings

import numpy as np

import savart
from savart import problems

RULES = ["auto", "gcv", "wgcv", "rgcv", "likelihood", "discrepancy", "upre", "lcurve", "quasi"]
PROBLEMS = [problems.shaw, problems.phillips, problems.gravity]
NOISES = [0.001, 0.01, 0.1]


def least_errors(cases: list[problems.Case], L: np.ndarray) -> np.ndarray:
    """The error at the best λ for each case, by least squares alone. The cases share one K."""
    K, truth = cases[0].K, cases[0].x
    data = np.pad(np.transpose([case.b for case in cases]), ((0, len(L)), (0, 0)))
    errors = []
    for lam in np.geomspace(1e-10, 1e10, 201):
        Q, R = np.linalg.qr(np.vstack([K, np.sqrt(lam) * L]))
        errors.append(np.linalg.norm(np.linalg.solve(R, Q.T @ data).T - truth, axis=1))
    return np.min(errors, axis=0) / np.linalg.norm(truth)


def cell(cases: list[problems.Case], L: np.ndarray, rule: str, least: np.ndarray) -> str:
    errors = [case.error(savart.solve(case.K, case.b, L, "direct", rule).x) for case in cases]
    figures = np.median(errors / least), np.max(errors / least)
    return " / ".join(f"{ratio:.2f}" if ratio < 100 else f"{ratio:.0e}" for ratio in figures)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=200)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--order", type=int, default=0, help="of the difference matrix L")
    parser.add_argument("--rules", nargs="+", choices=RULES, default=RULES)
    options = parser.parse_args()
    # A rule that fails is to be tabled, not reported.
    warnings.simplefilter("ignore", savart.SavartWarning)

    L = np.diff(np.eye(options.size), options.order, axis=0)
    print("| problem | noise |", " | ".join(options.rules), "|")
    print("|---" * (2 + len(options.rules)) + "|")
    for make in PROBLEMS:
        for noise in NOISES:
            cases = [make(options.size, noise=noise, rng=seed) for seed in range(options.seeds)]
            least = least_errors(cases, L)
            cells = (cell(cases, L, rule, least) for rule in options.rules)
            print(f"| {make.__name__} | {noise:.1%} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
