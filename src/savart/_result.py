"""A reconstruction with its ways out: pictures and files."""

from savart.imaging._reconstruction import Reconstruction


class Result(Reconstruction):
    __doc__ = Reconstruction.__doc__
