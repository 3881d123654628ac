"""Signs of too great a height."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from savart._types import Array
from savart.imaging._fit import Fit
from savart.imaging.model._geometry import Geometry, bounding_box


def check_height(fit: Fit) -> Iterator[str]:
    geometry = fit.problem.model.geometry
    if fit.survey.sharpening > 2:
        yield (
            "The field is sharper than currents at this height make it, unless they are "
            "point-like. The height may be too large: lower it, or use fit_height=True."
        )
    elif geometry.is_masked and _reverses_at_rim(fit.g, geometry):
        yield (
            "The current reverses along the sample's rim. The height may be too large, the mask "
            "too small, or the sensor blurred. Try fit_height=True or a larger mask."
        )


def _reverses_at_rim(g: Array, geometry: Geometry) -> bool:
    """Whether strong currents near the rim largely cancel over the distance of the height."""
    widest = max(round(geometry.height_in_pixels), 2)
    # Nothing beyond the sample's box and its margin counts.
    window = bounding_box(geometry.inside, widest + 1)
    sample, g = geometry.inside[window], (g[window] / (np.ptp(g) or 1)).astype(np.float32)
    # In a narrow sample, opposite currents lie that close by right.
    for reach in (widest, max(2 * widest // 3, 2)):
        band = sample & ~ndimage.minimum_filter(sample, 2 * reach + 1, mode="nearest")
        if 0 < np.count_nonzero(band) < 0.6 * np.count_nonzero(sample):
            break
    else:
        return False
    slopes = np.gradient(g, *np.divide(geometry.pixel[::-1], max(geometry.pixel)).tolist())
    size = np.sqrt(slopes[0] ** 2 + slopes[1] ** 2)
    sizes, *parts = (ndimage.uniform_filter(m, 2 * reach + 1)[band] for m in (size, *slopes))
    gross, net = sizes.mean(), np.hypot(*parts).mean()
    return bool(net < 0.85 * gross and size[band].mean() > size[sample].mean())
