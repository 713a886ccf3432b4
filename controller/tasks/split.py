"""Which rows of a table are trained on, and which are kept for the test."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drivers.ports import Indices

#: Which of a seed's random streams makes the split. The simulated board has the lower numbers.
_SPLIT_STREAM = 10


class Split(NamedTuple):
    """The places of the training rows and of the test rows, among a table's examples."""

    train: Indices
    test: Indices


def numbered_classes(names: Sequence[str]) -> tuple[tuple[str, ...], Indices]:
    """Return the classes in the order in which they first appear, and each row's class's place."""
    classes = tuple(dict.fromkeys(names))
    numbers = {name: number for number, name in enumerate(classes)}
    return classes, np.array([numbers[name] for name in names], dtype=np.intp)


def split_at_random(rows: int, test_rows: int, seed: int) -> Split:
    """Keep `test_rows` of so many rows for the test."""
    order = np.random.default_rng([seed, _SPLIT_STREAM]).permutation(rows)
    return Split(train=np.sort(order[test_rows:]), test=np.sort(order[:test_rows]))


def split_by_class(labels: Indices, train_per_class: int | Indices, seed: int) -> Split:
    """Choose rows of each class to train on: one number for all, or a number for each class."""
    generator = np.random.default_rng([seed, _SPLIT_STREAM])
    counts = np.broadcast_to(train_per_class, labels.max() + 1)
    chosen = []
    for label, count in enumerate(counts):
        rows = np.flatnonzero(labels == label)
        chosen.append(generator.permutation(rows)[:count])
    train_rows = np.sort(np.concatenate(chosen))
    return Split(train_rows, np.setdiff1d(np.arange(len(labels)), train_rows))


def split_in_proportion(labels: Indices, test_share: float, seed: int) -> Split:
    """Keep this share of each class for the test, but train on at least one row of each."""
    sizes = np.bincount(labels)
    tested = np.rint(test_share * sizes).astype(np.intp)
    return split_by_class(labels, np.maximum(sizes - tested, 1), seed)
