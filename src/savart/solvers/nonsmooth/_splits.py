"""The non-smooth terms that ADMM splits off: a sum of norms, and bounds."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator

from savart._errors import InputError
from savart._types import Array
from savart.solvers._linear import Gram


@dataclass(frozen=True, eq=False)
class Split(ABC):
    """A term f(Dx) of the objective, with D its `operator`."""

    operator: LinearOperator

    @abstractmethod
    def nearest(self, values: Array, stiffness: float) -> Array:
        """The z that minimises f(z) + stiffness · ‖z − values‖²."""

    def violation(self, values: Array) -> float:
        """How far `values` break a bound that ADMM itself must meet, as a share of the bound."""
        return 0.0


def check_groups(L: LinearOperator, groups: int) -> None:
    """Refuse an L whose rows cannot be judged in groups."""
    if isinstance(L, Gram):
        raise InputError("This penalty weighs each row of L, which LtL does not tell. Give L.")
    if L.shape[0] % groups:
        raise InputError(f"L's {L.shape[0]} rows do not form {groups} equal blocks.")


def group_norms(values: Array, groups: int) -> Array:
    """The length of each vector, where `values` lists first components, then second, and so on."""
    scale = max(float(values.max()), -float(values.min())) or 1.0  # SI squares can overflow
    parts = values.reshape(groups, -1) / scale
    return np.sqrt(np.einsum("ij,ij->j", parts, parts)) * scale


@dataclass(frozen=True, eq=False)
class NormSum(Split):
    """`weight` times the sum of the lengths of the vectors in Dx."""

    groups: int
    weight: float

    def nearest(self, values: Array, stiffness: float) -> Array:
        threshold = self.weight / (2 * stiffness)
        lengths = np.maximum(group_norms(values, self.groups), max(threshold, 1e-37))
        return (values.reshape(self.groups, -1) * (1 - threshold / lengths)).ravel()


@dataclass(frozen=True, eq=False)
class Box(Split):
    """Keeps Dx between `lower` and `upper`. The caller clips the last iterate."""

    lower: Array
    upper: Array

    def nearest(self, values: Array, stiffness: float) -> Array:
        return np.clip(values, self.lower, self.upper)


@dataclass(frozen=True, eq=False)
class Ball(Split):
    """Keeps the length of each vector in Dx at or below its `radius`; D stacks `groups` blocks."""

    groups: int
    radius: Array

    def nearest(self, values: Array, stiffness: float) -> Array:
        lengths = group_norms(values, self.groups)
        shrink = np.divide(
            self.radius, lengths, out=np.ones_like(lengths), where=lengths > self.radius
        )
        return (values.reshape(self.groups, -1) * shrink).ravel()

    def violation(self, values: Array) -> float:
        lengths = group_norms(values, self.groups)
        over = (lengths > self.radius) & (self.radius > 0)
        return float(np.max(lengths[over] / self.radius[over] - 1, initial=0.0))
