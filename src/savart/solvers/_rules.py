"""Rules that choose λ."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from savart._types import Array
from savart.solvers._family import Family


@dataclass(frozen=True, eq=False)
class Choice:
    """A chosen λ, with the curve (`lams`, `scores`) whose minimum it is.

    `end` says whether λ lies at an end of the searched range.
    """

    lam: float
    rule: str
    lams: Array
    scores: Array
    end: Literal["lower", "upper"] | None = None


class Rule:
    """Chooses λ. Subclass it and write `score`, whose minimum is taken, or all of `choose`."""

    def score(self, family: Family, lam: Array) -> Array:
        raise NotImplementedError("A rule must define `score` or `choose`.")

    def choose(self, family: Family) -> Choice:
        low, high = family.bounds
        lams = np.geomspace(low, high, max(9, int(6 * np.log10(high / low))))
        scores = self.score(family, lams)
        best = int(np.argmin(scores))
        name = type(self).__name__
        if best in (0, lams.size - 1):
            return Choice(float(lams[best]), name, lams, scores, "upper" if best else "lower")
        before, at, after = scores[best - 1 : best + 2]
        shift = 0.5 * (before - after) / (before - 2 * at + after)
        return Choice(float(lams[best] * (lams[1] / lams[0]) ** shift), name, lams, scores)


@dataclass(frozen=True)
class GCV(Rule):
    """Generalised cross-validation."""

    def score(self, family: Family, lam: Array) -> Array:
        return family.size * family.residual(lam) / (family.size - family.trace(lam)) ** 2
