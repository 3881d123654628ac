"""Products and stacks of operators, with less overhead than those of PyLops."""

from typing import Any

import numpy as np
from pylops import LinearOperator

from savart._types import Array


class Chain(LinearOperator):
    """The product of the factors. It acts on flat vectors, whatever shapes they give theirs."""

    def __init__(self, *factors: Any) -> None:
        self._factors = factors
        super().__init__(dtype=factors[0].dtype, shape=(factors[0].shape[0], factors[-1].shape[1]))

    def _matvec(self, x: Array) -> Array:
        for factor in reversed(self._factors):
            x = factor.matvec(x)
        return x

    def _rmatvec(self, x: Array) -> Array:
        for factor in self._factors:
            x = factor.rmatvec(x)
        return x


class Stacked(LinearOperator):
    """One operator above another. The stack of PyLops costs two more passes over the rows."""

    def __init__(self, upper: Any, lower: Any) -> None:
        self._upper = upper
        self._lower = lower
        self._cut = upper.shape[0]
        super().__init__(dtype=upper.dtype, shape=(self._cut + lower.shape[0], upper.shape[1]))

    def _matvec(self, x: Array) -> Array:
        return np.concatenate([self._upper.matvec(x), self._lower.matvec(x)])

    def _rmatvec(self, x: Array) -> Array:
        return self._upper.rmatvec(x[: self._cut]) + self._lower.rmatvec(x[self._cut :])
