"""Matrices of smooth functions, in few columns."""

import numpy as np

from savart._types import Array


def column_space(matrix: Array, precision: float) -> Array:
    """An orthonormal basis, from a sketch that grows until it holds more than the matrix does."""
    count, rng = 48 if precision > 1e-10 else 96, np.random.default_rng(0)
    while True:
        sketch = matrix @ rng.standard_normal((matrix.shape[1], count))
        basis, values, _ = np.linalg.svd(sketch, full_matrices=False)
        rank = int(np.sum(values >= max(0.03 * precision, 1e-14) * values[0]))
        if rank + 10 <= count or count >= len(matrix):
            return basis[:, :rank]
        count *= 2
