"""A sign of too great a height that needs no mask."""

from collections.abc import Iterator

from savart.imaging._fit import Fit


def check_height(fit: Fit) -> Iterator[str]:
    if fit.survey.sharpening > 2:
        yield (
            "The field is sharper than currents at this height make it, unless they are "
            "point-like. The height may be too large: lower it, or use fit_height=True "
            "(--fit-height)."
        )
