"""Tells of each stage, and of the solver's steps within one that takes long."""

from time import monotonic

from savart._types import Progress

_PATIENCE = 3.0  # seconds


class Reporter:
    def __init__(self, progress: Progress | None) -> None:
        self._progress, self._stage, self._told = progress, "", monotonic()

    def __call__(self, stage: str) -> None:
        self._stage = stage
        self._tell(stage)

    def step(self, count: int) -> None:
        if monotonic() - self._told > _PATIENCE:
            self._tell(f"{self._stage}, step {count}")

    def _tell(self, words: str) -> None:
        self._told = monotonic()
        if self._progress is not None:
            self._progress(words)
