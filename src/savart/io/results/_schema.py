"""What a saved result holds, by the names that it has in the file.

These names are the format, and never change. If an attribute is renamed, its entry here reads
`saved=attribute`. A field that a later version adds needs a default or a step in `upgraded`.
"""

from dataclasses import dataclass, replace
from math import copysign, inf
from typing import Any, NoReturn

from savart import solvers
from savart._errors import InputError
from savart.imaging._setup import Setup
from savart.imaging._sources import Currents, Magnet
from savart.imaging.currents._penalty import PenaltyWeights
from savart.imaging.fitting._parameters import Fitted
from savart.imaging.magnets._magnet import DomainWeights
from savart.imaging.noise._correlation import NoiseSpectrum
from savart.imaging.noise._learning import LearntNoise
from savart.operators import Response

# Version 2 adds `_wide`, `_weights`, `_averages`, `max_iterations`, `scan_axis`, the `rng` of
# `_SPLITTING`, the statuses "unknown" and "correlated_noise", and the records from GMRES to
# Adaptive. Version 3 saves warnings with their code and cure, adds `_prior`, `_is_grown`,
# `_learnt_noise`, `_boundaries` and `centred`, and makes `_wide` and `_learnt` (once
# `_weights`) lists with one entry for each source.
# Version 4 adds mappings, `sources`, `fit`, `tilt`, a map as `height`, and a result's fields
# from `fitted` on. Its g, jx and jy are null unless there is exactly one layer of currents.
FORMAT_VERSION = 4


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


def attributes_of(fields: str) -> dict[str, str]:
    """The attribute that each saved name stands for."""
    return {entry.split("=")[0]: entry.split("=")[-1] for entry in fields.split()}


RESULT = (
    "g jx jy field predicted rejected clipped lam iterations status choice dof noise height "
    "height_error warnings setup points _noise_spectrum _prior=prior _wide _learnt "
    "_learnt_noise _boundaries _is_grown _averages fitted _alternatives _grid _given_points "
    "_extras _balance"
)
SETUP = (
    "pixel height thickness sample edges applied_field background line_offsets axis psf noise "
    "reject_outliers exclude_clipped anisotropy_field fit_height penalty jc method lam "
    "derivative_width unit origin rng max_iterations sources fit tilt"
)
_WEIGHTS = "name curvature current stream has_voids=has_empty_regions frees_offset centred"
_ITERATIVE = "tolerance max_iterations stop trace history rng"
_SPLITTING = "bounds tolerance max_iterations misfit rng"

# All that a file can have built: each record's class and fields.
RECORDS: dict[str, tuple[type, str]] = {
    "Setup": (Setup, SETUP),
    "Currents": (Currents, "sample depth thickness contacts known_currents"),
    "Magnet": (Magnet, "sample depth thickness direction"),
    "Fitted": (Fitted, "value error"),
    "DomainWeights": (DomainWeights, "name slope level has_empty_regions frees_offset"),
    "Response": (Response, "values pixel"),
    "NoiseSpectrum": (NoiseSpectrum, "white rows columns blurred blur scan_axis"),
    "Weights": (PenaltyWeights, _WEIGHTS),
    "LearntNoise": (LearntNoise, "level tails signal"),
    "Choice": (solvers.Choice, "lam rule lams scores end"),
    "Unsaved": (Unsaved, "name description"),
    "Direct": (solvers.Direct, "backend max_memory trace rng"),
    "Fourier": (solvers.Fourier, "shape window"),
    "CG": (solvers.CG, f"{_ITERATIVE} preconditioner"),
    "CGNE": (solvers.CGNE, f"{_ITERATIVE} preconditioner"),
    "GolubKahan": (solvers.GolubKahan, _ITERATIVE),
    "Subspace": (solvers.Subspace, f"{_ITERATIVE} max_basis threads"),
    "GMRES": (solvers.GMRES, _ITERATIVE),
    "TruncatedSVD": (solvers.TruncatedSVD, "rank max_memory"),
    "LpLq": (solvers.LpLq, f"{_ITERATIVE} p q groups smoothing max_basis"),
    "Adaptive": (solvers.Adaptive, "rounds groups rng"),
    "Bounded": (solvers.Bounded, _SPLITTING),
    "TotalVariation": (solvers.TotalVariation, f"{_SPLITTING} groups"),
    "Auto": (solvers.Auto, "noise_floor"),
    "GCV": (solvers.GCV, ""),
    "WeightedGCV": (solvers.WeightedGCV, "weight"),
    "RobustGCV": (solvers.RobustGCV, "gamma"),
    "Likelihood": (solvers.Likelihood, "nullity"),
    "Discrepancy": (solvers.Discrepancy, "noise factor"),
    "UPRE": (solvers.UPRE, "noise"),
    "LCurve": (solvers.LCurve, ""),
    "QuasiOptimality": (solvers.QuasiOptimality, ""),
    "Count": (solvers.Count, "steps"),
    "CountGCV": (solvers.CountGCV, "patience"),
    "TraceGCV": (solvers.TraceGCV, "patience"),
    "Whiteness": (solvers.Whiteness, "patience shape"),
    "NoiseReached": (solvers.NoiseReached, "noise factor"),
    "Tolerance": (solvers.Tolerance, "relative"),
    "Stagnation": (solvers.Stagnation, "relative"),
    "ExactTrace": (solvers.ExactTrace, ""),
    "Hutchinson": (solvers.Hutchinson, "probes"),
    "HutchPlusPlus": (solvers.HutchPlusPlus, "probes"),
}


def upgraded(fields: dict[str, Any], version: int) -> dict[str, Any]:
    """The fields of a result in today's format, from those of this format version."""
    if version < 3:
        fields = _with_lists(fields)
    if version < 4:
        fields["_grid"] = fields["g"].shape
        height, error = fields["height"], fields["height_error"]
        if error is not None:
            fields["fitted"] = {"height": Fitted(height, error)}
            higher = {"height": height + copysign(error, height)}
            fields["_alternatives"] = (higher,) if 0 < error < inf else ()
    return fields


def _with_lists(fields: dict[str, Any]) -> dict[str, Any]:
    wide = fields.pop("_wide", None)
    weights = fields.pop("_weights", None)
    is_tv = fields["setup"].penalty == "tv"
    return fields | {
        "_prior": weights.name if weights else "tv" if is_tv else "smooth",
        "_wide": () if wide is None else (wide,),
        "_learnt": () if weights is None else (replace(weights, centred=False),),
        "_is_grown": wide is not None and not is_tv,
    }
