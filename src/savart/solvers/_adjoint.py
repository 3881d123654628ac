"""The test that an operator's `rmatvec` is its transpose."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from savart._errors import InputError
from savart._types import Apply, Array
from savart.solvers._linear import Gram, matrix_of, norm, precision_of

_MISMATCH = 1e-3
_DRAWS = 4


def check_adjoint(name: str, operator: LinearOperator) -> None:
    """Refuse an operator whose `rmatvec` is missing or wrong: it would solve another problem."""
    if matrix_of(operator) is not None or isinstance(operator, Gram):
        return
    try:
        matches = is_transpose(name, operator, operator.rmatvec)
    except NotImplementedError:
        raise InputError(
            f"{name} has no rmatvec. Give it one that applies its transpose. For a square K "
            "without one, use method='gmres'."
        ) from None
    if not matches:
        raise InputError(
            f"{name}.rmatvec is not the transpose of {name}.matvec. Correct it, or pass "
            "check_adjoint=False if the pair is unmatched on purpose."
        )


def is_transpose(name: str, operator: LinearOperator, backward: Apply) -> bool:
    """Whether vᵀ(Au) = uᵀ(backward v) for random u and v, as closely as A is linear itself."""
    rng, dtype = np.random.default_rng(0), precision_of(operator)

    def applied(apply: Apply, vector: Array) -> Array:
        # Copies, as an operator may work in place or reuse its output.
        return np.array(apply(vector.astype(dtype)).real, float)

    mismatches, sizes, noises = [], [], []
    for _ in range(_DRAWS):
        v, u = (rng.standard_normal(n).astype(dtype).astype(float) for n in operator.shape)
        image, back = applied(operator.matvec, u), applied(backward, v)
        sizes.append(norm(image) + norm(back))
        if not np.isfinite(sizes[-1]):
            raise InputError(f"{name} gives NaN or infinite values. Check the operator.")
        mismatches.append(v @ image - u @ back)
        if norm(np.array(mismatches)) <= _MISMATCH * norm(np.array(sizes)):
            return True
        # Rounding and inner iterations show in a sum as they do in the transpose.
        other = rng.standard_normal(u.size)
        summed = applied(operator.matvec, u + other) - applied(operator.matvec, other)
        noises.append(min(norm(summed - image), 0.01 * sizes[-1]))
    return norm(np.array(mismatches)) <= 4 * norm(np.array(noises))
