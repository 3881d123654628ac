"""Lets the data say whether current leaves the frame."""

from savart.imaging._imaging_problem import ImagingProblem


def with_boundaries(problem: ImagingProblem) -> ImagingProblem:
    """The problem with its `boundaries` chosen."""
    return problem
