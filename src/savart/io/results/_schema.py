"""What a saved result holds, by the names that it has in the file.

These names are the format, and never change. If an attribute is renamed, its entry here reads
`saved=attribute`. A field that a later version adds needs a default or a step in `upgraded`.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

from savart import solvers
from savart._errors import InputError
from savart.imaging._setup import Setup
from savart.imaging.currents._penalty import PenaltyWeights
from savart.imaging.noise._correlation import NoiseSpectrum
from savart.imaging.noise._learning import LearntNoise
from savart.operators import Response

# Version 2 adds `_wide`, `_weights`, `_averages`, `max_iterations`, `scan_axis`, the `rng` of
# `_SPLITTING`, the statuses "unknown" and "correlated_noise", and the records from GMRES to
# Adaptive. Version 3 saves warnings with their code and cure, adds `_prior`, `_is_grown`,
# `_learnt_noise` and `_boundaries`, and makes `_wide` and `_learnt` (once `_weights`) lists with
# one entry for each source.
FORMAT_VERSION = 3


@dataclass(frozen=True)
class Unsaved(solvers.Rule):
    """Stands for a rule or solver that held the user's own code."""

    name: str
    description: str

    def choose(self, family: Any) -> NoReturn:
        self.solve(family, self)

    def solve(self, problem: Any, lam: Any) -> NoReturn:
        raise InputError(
            f"{self.name} was saved by name only, as it holds code. To solve with it again, pass "
            "the object itself to reconstruct."
        )


class Record(NamedTuple):
    kind: type
    fields: str = ""


def attributes_of(fields: str) -> dict[str, str]:
    """The attribute that each saved name stands for."""
    return {entry.split("=")[0]: entry.split("=")[-1] for entry in fields.split()}


RESULT = (
    "g jx jy field predicted rejected clipped lam iterations status choice dof noise height "
    "height_error warnings setup points _noise_spectrum _prior _wide _learnt _learnt_noise "
    "_boundaries _is_grown _averages"
)
SETUP = (
    "pixel height thickness sample edges applied_field background line_offsets axis psf noise "
    "reject_outliers exclude_clipped anisotropy_field fit_height penalty jc method lam "
    "derivative_width unit origin rng max_iterations"
)
_ITERATIVE = "tolerance max_iterations stop trace history rng"
_SPLITTING = "bounds tolerance max_iterations misfit rng"

# All that a file can have built.
RECORDS = {
    "Setup": Record(Setup, SETUP),
    "Response": Record(Response, "values pixel"),
    "NoiseSpectrum": Record(NoiseSpectrum, "white rows columns blurred blur scan_axis"),
    "Weights": Record(
        PenaltyWeights, "name curvature current stream has_voids=has_empty_regions frees_offset"
    ),
    "LearntNoise": Record(LearntNoise, "level tails signal"),
    "Choice": Record(solvers.Choice, "lam rule lams scores end"),
    "Unsaved": Record(Unsaved, "name description"),
    "Direct": Record(solvers.Direct, "backend max_memory trace rng"),
    "Fourier": Record(solvers.Fourier, "shape window"),
    "CG": Record(solvers.CG, f"{_ITERATIVE} preconditioner"),
    "CGNE": Record(solvers.CGNE, f"{_ITERATIVE} preconditioner"),
    "GolubKahan": Record(solvers.GolubKahan, _ITERATIVE),
    "Subspace": Record(solvers.Subspace, f"{_ITERATIVE} max_basis threads"),
    "GMRES": Record(solvers.GMRES, _ITERATIVE),
    "TruncatedSVD": Record(solvers.TruncatedSVD, "rank max_memory"),
    "LpLq": Record(solvers.LpLq, f"{_ITERATIVE} p q groups smoothing max_basis"),
    "Adaptive": Record(solvers.Adaptive, "rounds groups rng"),
    "Bounded": Record(solvers.Bounded, _SPLITTING),
    "TotalVariation": Record(solvers.TotalVariation, f"{_SPLITTING} groups"),
    "Auto": Record(solvers.Auto, "noise_floor"),
    "GCV": Record(solvers.GCV),
    "WeightedGCV": Record(solvers.WeightedGCV, "weight"),
    "RobustGCV": Record(solvers.RobustGCV, "gamma"),
    "Likelihood": Record(solvers.Likelihood, "nullity"),
    "Discrepancy": Record(solvers.Discrepancy, "noise factor"),
    "UPRE": Record(solvers.UPRE, "noise"),
    "LCurve": Record(solvers.LCurve),
    "QuasiOptimality": Record(solvers.QuasiOptimality),
    "Count": Record(solvers.Count, "steps"),
    "CountGCV": Record(solvers.CountGCV, "patience"),
    "TraceGCV": Record(solvers.TraceGCV, "patience"),
    "Whiteness": Record(solvers.Whiteness, "patience shape"),
    "NoiseReached": Record(solvers.NoiseReached, "noise factor"),
    "Tolerance": Record(solvers.Tolerance, "relative"),
    "Stagnation": Record(solvers.Stagnation, "relative"),
    "ExactTrace": Record(solvers.ExactTrace),
    "Hutchinson": Record(solvers.Hutchinson, "probes"),
    "HutchPlusPlus": Record(solvers.HutchPlusPlus, "probes"),
}


def upgraded(fields: dict[str, Any], version: int) -> dict[str, Any]:
    """The attributes of a result, from those that a file of this format version holds."""
    if version >= 3:
        return fields
    wide = fields.pop("_wide", None)
    weights = fields.pop("_weights", None)
    is_tv = fields["setup"].penalty == "tv"
    return fields | {
        "_prior": weights.name if weights else "tv" if is_tv else "smooth",
        "_wide": () if wide is None else (wide,),
        "_learnt": () if weights is None else (weights,),
        "_is_grown": wide is not None and not is_tv,
    }
