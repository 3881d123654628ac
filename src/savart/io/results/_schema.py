"""What a saved result holds, by the names that it has in the file.

These names are the format, and never change. If a class or an attribute is renamed, its entry here
translates. A field that a later version adds needs a default, which older files then get.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

from savart import solvers
from savart._errors import InputError
from savart.imaging._penalty import Weights
from savart.imaging._setup import Setup
from savart.imaging.noise._spectrum import NoiseSpectrum
from savart.operators import Response

# Version 2 adds `_wide`, `_weights`, `_averages`, `max_iterations`, `scan_axis`, the `rng` of
# `_SPLITTING`, the statuses "unknown" and "correlated_noise", and the records from GMRES to
# Adaptive.
FORMAT_VERSION = 2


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


RESULT = (
    "g jx jy field predicted rejected clipped lam iterations status choice dof noise height "
    "height_error warnings setup points _noise_spectrum _wide _weights _averages"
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
    "Weights": Record(Weights, "name curvature current stream has_voids frees_offset"),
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
