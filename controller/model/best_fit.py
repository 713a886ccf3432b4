"""The best that any network of resistors could do on some rows, whatever its graph.

A node is at a weighted mean of the inputs. An output that is a pair of nodes is the difference of
two such means, so its weights may be negative.
"""

import numpy as np

from drivers.ports import Floats, Indices

#: How much more it counts that the weights of a mean add up to 1 than that they fit the rows.
_FIRMNESS = 1e4


def least_error(inputs: Floats, targets: Floats, width: int) -> float:
    """Return the least mean squared error that any network could have on one output.

    `inputs` has a row of voltages for each of the `targets`. `width` is 1 for an output that is a
    node, and 2 for one that is a pair.
    """
    from scipy.optimize import nnls

    # R of a QR factorisation poses the same least-squares problem in only a few rows.
    rows = np.linalg.qr(np.column_stack([inputs, targets]), mode="r") / np.sqrt(len(targets))
    design = rows[:, :-1]
    wanted = rows[:, -1]
    if width == 2:
        design = np.hstack([design, -design])

    # No weight may be negative. One more equation for each node makes its weights add up to 1.
    sums = _FIRMNESS * np.kron(np.eye(width), np.ones(inputs.shape[1]))
    equations = np.vstack([design, sums])
    right_sides = np.append(wanted, [_FIRMNESS] * width)
    weights, _ = nnls(equations, right_sides, maxiter=100 * sums.size)
    return float(np.square(design @ weights - wanted).sum())


def share_wrong_by_straight_borders(inputs: Floats, labels: Indices) -> float:
    """Fit a linear discriminant to these rows, and return the share that it classes wrongly."""
    means = np.array([inputs[labels == label].mean(axis=0) for label in range(labels.max() + 1)])
    deviations = inputs - means[labels]
    # The small constant keeps a direction in which no class spreads from being thrown away.
    scatter = deviations.T @ deviations / len(inputs) + 1e-9 * np.eye(inputs.shape[1])
    slopes = np.linalg.solve(scatter, (means - means.mean(axis=0)).T)
    midpoints = (means + means.mean(axis=0)) / 2
    scores = inputs @ slopes - (midpoints * slopes.T).sum(axis=1)
    return float(np.mean(scores.argmax(axis=1) != labels))
