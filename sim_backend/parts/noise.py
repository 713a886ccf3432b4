"""Seeded noise whose whole state is a position, so that a saved bench goes on where it stopped."""

import numpy as np

from drivers.ports import Floats

_BLOCK = 8192


class Noise:
    """Normal deviates, drawn a block at a time because a draw costs more than a small solve."""

    def __init__(self, seed: int, stream: int, sigma: float) -> None:
        self._key = (seed, stream)
        self._sigma = sigma
        self._block = self._size = self._used = 0
        self._values: Floats = np.empty(0)

    def take(self, count: int) -> Floats:
        start = self._used
        if start + count > self._size:
            self.seek([self._block + 1, max(count, _BLOCK), 0])
            start = 0
        self._used = start + count
        return self._values[start : self._used]

    def position(self) -> list[int]:
        return [self._block, self._size, self._used]

    def seek(self, position: list[int]) -> None:
        self._block, self._size, self._used = position
        self._values = np.random.default_rng([*self._key, self._block]).normal(
            0.0, self._sigma, self._size
        )
