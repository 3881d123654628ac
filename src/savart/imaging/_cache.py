"""Keeps operators and factorisations that several solves can share."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")


class Cache(dict[Hashable, Any]):
    """Builds each thing when it is first asked for."""

    def __call__(self, key: Hashable, build: Callable[[], T]) -> T:
        if key not in self:
            self[key] = build()
        return self[key]

    def latest(self, key: Hashable, inputs: object, build: Callable[[], T]) -> T:
        """Keep one large thing under `key`, and build it anew when its `inputs` change."""
        entry = self.get(key)
        if entry is None or entry[0] != inputs:
            entry = self[key] = None  # Free the memory of the old one first.
            entry = self[key] = inputs, build()
        return entry[1]
