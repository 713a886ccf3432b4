"""Seeded noise whose whole state is a position, so that a saved bench goes on where it stopped."""

import numpy as np

from drivers.ports import Floats

#: At least this many values are drawn at once, because a draw costs more than a small solve.
_BLOCK_SIZE = 8192


class Noise:
    """Normal deviates of standard deviation `sigma`, drawn a block at a time.

    `stream` is a number that tells this noise from the others of the same `seed`.
    """

    def __init__(self, seed: int, stream: int, sigma: float) -> None:
        self._key = (seed, stream)
        self._sigma = sigma
        self._block = 0
        self._size = 0
        self._used = 0
        self._values: Floats = np.empty(0)

    def take(self, count: int) -> Floats:
        """Return the next values. If the block has too few left, they all come from a new one."""
        if self._used + count > self._size:
            self.seek([self._block + 1, max(count, _BLOCK_SIZE), 0])
        start = self._used
        self._used = start + count
        return self._values[start : self._used]

    def position(self) -> list[int]:
        """Return the block's number, its size, and how many of its values have been used."""
        return [self._block, self._size, self._used]

    def seek(self, position: list[int]) -> None:
        """Go to a place that `position` gave."""
        self._block, self._size, self._used = position
        generator = np.random.default_rng([*self._key, self._block])
        self._values = self._draw(generator)

    def _draw(self, generator: np.random.Generator) -> Floats:
        return generator.normal(0.0, self._sigma, self._size)


class Chances(Noise):
    """Values spread evenly from 0 to 1. One falls under a given rate with that probability."""

    def __init__(self, seed: int, stream: int) -> None:
        super().__init__(seed, stream, sigma=0.0)

    def _draw(self, generator: np.random.Generator) -> Floats:
        return generator.random(self._size)
