"""A sensor's blur, from its image of a point-like dipole."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from savart._errors import InputError
from savart.imaging._inversion import assemble, build_model, invert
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
    """
    # A sheet's g is a density of dipoles, so the g that explains the image is the blur.
    setup = Setup(pixel=pixel, height=height, edges="closed", background=0, reject_outliers=False)
    reading = setup.check_field(image)
    g = invert(Reconstruction, setup, assemble(setup, reading, build_model(setup, reading.shape))).g
    g = g * np.sign(g.flat[np.argmax(np.abs(g))])
    # Faint wide skirts are the inversion's least certain part, and would outweigh the core.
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
    (row, column), (rows, columns) = centre, 2 * reach + 1
    padded = np.pad(blur, [(reach[0],) * 2, (reach[1],) * 2])
    return Response(padded[row : row + rows, column : column + columns], setup.pixel)
