"""The whole way from a measured map to its currents."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from savart._threads import one_blas_thread
from savart._types import Array
from savart.imaging._cleaning import Cleaned, Progress, fit_cleanly
from savart.imaging._diagnosis import doubts_about_fit, doubts_about_setup
from savart.imaging._fitter import Fitter, Start
from savart.imaging._geometry import Geometry
from savart.imaging._height import fit_height
from savart.imaging._model import level
from savart.imaging._outliers import find_clipped
from savart.imaging._reconstruction import Reconstruction
from savart.imaging._setup import Setup
from savart.imaging._sharp import fit_sharply
from savart.imaging._weighting import relative_weights, usable_pixels

R = TypeVar("R", bound=Reconstruction)


class Inverter:
    """Keeps the operators that it builds for its first map, so all must share one geometry."""

    def __init__(self) -> None:
        self._geometry: Geometry | None = None

    def invert(
        self,
        field: Any,
        setup: Setup,
        kind: type[R],
        progress: Progress | None = None,
        start: Start | None = None,
    ) -> R:
        """The result, as an instance of `kind`. Doubts are in its `warnings`, and not raised.

        `start` comes from a like map, and makes the solve quicker.
        """
        reading = setup.check_field(field)
        with one_blas_thread(setup.is_hybrid or setup.is_filter):
            return self._invert(reading, setup, kind, progress or (lambda stage: None), start)

    def _invert(
        self, reading: Array, setup: Setup, kind: type[R], progress: Progress, start: Start | None
    ) -> R:
        shape = reading.shape[1], reading.shape[2]
        doubts = list(doubts_about_setup(setup, shape))
        clipped = find_clipped(reading)
        usable = usable_pixels(setup, reading, clipped)
        if self._geometry is None or self._geometry.shape != shape:
            self._geometry = Geometry(setup, shape)
        fitter, height_error = Fitter(setup, self._geometry), None
        if setup.fit_height:
            height = fit_height(setup, reading, usable, clipped, progress)
            found, height_error = setup.at_height(height.value), height.error
            fitter = Fitter(found, Geometry(found, shape))
            doubts += [height.doubt] if height.doubt else []
        cleaned = fit_cleanly(fitter, reading, usable, clipped, progress, start)
        noise = _noise_level(setup, cleaned)
        judged = cleaned
        if not (setup.is_linear or setup.resolves_nothing(shape)):
            progress("Sharpening" if setup.penalty == "tv" else "Applying the bound")
            cleaned = fit_sharply(fitter, cleaned)
            # The free fit shows what is wrong with the model, and the status what the bound adds.
            judged = replace(judged, fit=replace(judged.fit, solution=cleaned.fit.solution))
        doubts += doubts_about_fit(fitter.setup, judged, clipped, noise)

        fit, solution = cleaned.fit, cleaned.fit.solution
        jx, jy = self._geometry.differentiate(fit.g) if fit.currents is None else fit.currents
        predicted = fit.predicted + np.reshape(setup.applied_field, (-1, 1, 1))
        as_given = (*setup.axis.shape[:-1], *shape)
        return kind(
            g=level(fit.g, setup),
            jx=jx,
            jy=jy,
            field=reading.reshape(as_given),
            predicted=(predicted / cleaned.factor).reshape(as_given),
            rejected=(usable & ~cleaned.used).reshape(as_given),
            clipped=clipped.reshape(as_given),
            lam=float(solution.lam),
            iterations=cleaned.iterations,
            status=solution.status,
            choice=solution.choice,
            dof=float(fit.dof),
            noise=noise,
            height=fitter.setup.height,
            height_error=height_error,
            warnings=tuple(doubts),
            setup=setup,
            _noise_spectrum=cleaned.survey.noise,
        )


def _noise_level(setup: Setup, cleaned: Cleaned) -> float:
    misfit, weights = cleaned.data - cleaned.fit.predicted, relative_weights(setup, cleaned.used)
    if weights is not None:
        misfit = (misfit * weights)[cleaned.used]
    spare = misfit.size - np.nan_to_num(cleaned.fit.dof)
    return float(np.linalg.norm(misfit.ravel()) / np.sqrt(max(spare, 1.0)))
