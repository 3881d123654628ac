"""Error over the best error, and products with K, for every method on every test problem."""

import argparse
import warnings
from functools import partial
from importlib.util import find_spec

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from savart import problems
from savart.solvers import SOLVERS

LINES = [problems.shaw, problems.phillips, problems.gravity, problems.baart, problems.heat]
IMAGES = [problems.deblurring, problems.tomography, problems.relaxometry]
MOST_LSQR_STEPS = 400


def stars(size, *, noise, rng):
    """The blur of `deblurring`, on a few points of light."""
    K, x = problems.deblurring(size).K, np.zeros(size**2)
    x[np.random.default_rng(0).choice(x.size, size // 2)] = np.linspace(0.5, 1, size // 2)
    sigma = noise * np.sqrt(np.mean((K @ x) ** 2))
    b = K @ x + np.random.default_rng(rng).normal(0, sigma, x.size)
    return problems.Case(K, b, x, sigma, (size, size))


def by_pytikhonov(case, L):
    from pytikhonov import TikhonovFamily, gcvmin

    K = case.K @ np.eye(case.x.size)
    with warnings.catch_warnings(action="ignore"):
        return gcvmin(TikhonovFamily(K, L.toarray(), case.b))["x_lambdah"]


def lsqr_at_its_best(case, L):
    """The best step is found with the truth, by products that are not counted."""
    K, before = case.K, case.K.products
    steps = np.unique(np.geomspace(1, MOST_LSQR_STEPS, 40).astype(int))
    run = partial(
        lsqr, LinearOperator(K.shape, K.matvec, K.rmatvec), case.b, atol=0, btol=0, conlim=0
    )
    best = min(steps, key=lambda count: case.error(run(iter_lim=count)[0]))
    K.products = before
    return run(iter_lim=best)[0]


def main() -> None:
    methods = {name: name for name in ("auto", *SOLVERS)}
    methods["adaptive"] = {"penalty": "adaptive"}
    methods["lsqr"] = lsqr_at_its_best
    if find_spec("pytikhonov"):
        methods["pytikhonov"] = by_pytikhonov
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=methods, default=list(methods))
    parser.add_argument("--noises", type=float, nargs="+", default=[0.01])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--order", type=int, default=0, help="of the difference matrix L")
    parser.add_argument("--side", type=int, default=40, help="of the images")
    options = parser.parse_args()
    found = problems.compare(
        {name: methods[name] for name in options.methods},
        LINES + [partial(make, options.side) for make in (*IMAGES, stars)],
        noises=options.noises,
        seeds=options.seeds,
        order=options.order,
    )
    print(found)


if __name__ == "__main__":
    main()
