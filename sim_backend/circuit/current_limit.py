"""What current-limited outputs really hold their nodes at."""

import numpy as np

from drivers.ports import Floats

# An output at its limit is a current source with this much conductance left, which keeps the
# equations solvable when every output is at its limit.
_RESIDUAL_SIEMENS = 1e-9


def held_volts(admittance: Floats, asked: Floats, limit_amps: Floats) -> Floats:
    """The driven nodes' voltages for each row of `asked`, given `currents = admittance @ volts`.

    In each round an output that has overshot what it was asked for leaves its limit or, failing
    that, the one furthest over its limit enters it. One change at a time cannot oscillate between
    the two ends of a short.
    """
    held = asked.copy()
    count = asked.shape[1]
    identity = np.eye(count)
    limited = admittance + _RESIDUAL_SIEMENS * identity
    sign = np.zeros(asked.shape)
    rows = np.arange(len(asked))
    for _ in range(8 * count):
        overshoot = sign[rows] * (held[rows] - asked[rows])
        amps = held[rows] @ admittance
        excess = np.where(sign[rows] == 0, np.abs(amps) / limit_amps, 0.0)
        leaves = overshoot.max(axis=1) > 1e-9
        changes = leaves | (excess.max(axis=1) > 1 + 1e-9)
        if not changes.any():
            break
        which = np.where(leaves, overshoot.argmax(axis=1), excess.argmax(axis=1))
        entering = np.sign(amps[np.arange(len(rows)), which])
        rows = rows[changes]
        sign[rows, which[changes]] = np.where(leaves, 0.0, entering)[changes]

        at_limit = sign[rows] != 0
        matrices = np.where(at_limit[:, :, None], limited, identity)
        knowns = np.where(
            at_limit, sign[rows] * limit_amps + _RESIDUAL_SIEMENS * asked[rows], asked[rows]
        )
        held[rows] = np.linalg.solve(matrices, knowns[:, :, None])[:, :, 0]
    return held
