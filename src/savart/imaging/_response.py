"""A sensor's blur, from its image of a point-like dipole."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from savart._errors import InputError
from savart.imaging._pipeline import assemble, invert
from savart.imaging._setup import Setup
from savart.imaging.readout._reconstruction import Reconstruction
from savart.operators import Response


def response_from_dipole(
    image: ArrayLike, *, pixel: float | tuple[float, float], height: float
) -> Response:
    """The blur that turns the field of a vertical dipole `height` below the sensor into `image`.

    Such an image already holds the spread of the field over the height, and used as a blur it
    would count that twice. The dipole's moment need not be known. The result is centred on the
    blur's centroid.

    Parameters
    ----------
    image
        The sensor's map [y, x] of a point-like dipole along z, such as a vortex, in any unit.
    pixel, height
        As in `savart.reconstruct`.

    Examples
    --------
    >>> import numpy as np
    >>> import savart
    >>> squared = np.sum((np.indices((31, 31)) - 15) ** 2, axis=0)
    >>> image = (2 * 4**2 - squared) / (4**2 + squared) ** 2.5  # a dipole 4 pixels below
    >>> blur = savart.response_from_dipole(image, pixel=1e-6, height=3e-6)
    >>> isinstance(blur, savart.Response)
    True
    """
    # A sheet's g is a density of dipoles, so the g that explains the image is the blur.
    setup = Setup(pixel=pixel, height=height, edges="closed", background=0, reject_outliers=False)
    reading = setup.check_field(image)
    g = invert(Reconstruction, setup, assemble(setup, reading, setup.model(reading.shape))).g
    g = g * np.sign(g.flat[np.argmax(np.abs(g))])
    # The faint outskirts are the least certain part, and are so wide that they would outweigh the
    # core. So keep only the core and a narrow band around it.
    islands, _ = ndimage.label(g > 0.05 * g.max())
    core = islands == islands.flat[np.argmax(g)]
    skirt = 0.3 * np.sqrt(core.sum() / np.pi)
    blur = np.where(ndimage.distance_transform_edt(~core) <= skirt, np.maximum(g, 0), 0.0)
    if not blur.any() or core[[0, -1]].any() or core[:, [0, -1]].any():
        raise InputError(
            "The image does not show one whole dipole. Use an image with the dipole well inside "
            "the frame, and check its pixel size and height."
        )
    centre = np.round(ndimage.center_of_mass(blur)).astype(int)
    reach = np.abs(np.argwhere(blur) - centre).max(axis=0)
    row, column = centre
    rows, columns = 2 * reach + 1
    padded = np.pad(blur, [(reach[0],) * 2, (reach[1],) * 2])
    return Response(padded[row : row + rows, column : column + columns], setup.pixel)
