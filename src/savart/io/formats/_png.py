"""PNG pictures of any bit depth."""

import struct

import numpy as np
from imagecodecs import png_decode  # Pillow would cut 16-bit colour down to 8 bits.

from savart._errors import InputError
from savart.io._request import Request
from savart.io._stored import FrameStack, StoredMap, from_picture


def open_png(request: Request) -> FrameStack:
    """Open a PNG file."""
    with request.path.open("rb") as file:
        width, height = struct.unpack(">16xII", file.read(24))
    request.check_size((height, width))

    def load(_frame: int) -> StoredMap:
        data = request.path.read_bytes()
        if b"IEND" not in data:
            raise EOFError("the picture ends early")
        if b"\0\0\0\x08acTL" in data.partition(b"IDAT")[0]:
            raise InputError("It is an animated PNG; save its frames as a multi-page TIFF.")
        pixels = np.atleast_3d(png_decode(data))
        samples = pixels.shape[-1]
        return from_picture(pixels, request, coloured=samples >= 3, alpha=samples in (2, 4))

    return FrameStack(1, load)
