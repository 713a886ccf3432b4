"""What current-limited outputs really hold their nodes at."""

import math

import numpy as np
from scipy.linalg.lapack import dgesv

from drivers.ports import Floats
from sim_backend.circuit.solver import identity

#: An output at its limit is a current source with this much conductance left, which keeps the
#: equations solvable when every output is at its limit.
_RESIDUAL_SIEMENS = 1e-9
#: An overshoot in volts, or an excess as a share of the limit, that is this small is round-off.
_ROUND_OFF = 1e-9
#: The search ends after this many rounds for each output, by when each has had several turns.
_MOST_ROUNDS_PER_OUTPUT = 8


def held_volts(admittance: Floats, asked: Floats, limit_amps: Floats) -> Floats:
    """Return the driven nodes' voltages for each row of `asked`.

    In each round, an output that has overshot what it was asked for leaves its limit. If none has,
    the output that is furthest over its limit enters it. Making one change at a time keeps the
    search from oscillating between the two ends of a short.

    Args:
        admittance: The matrix for which `currents = admittance @ volts` at the driven nodes.
        asked: Rows of voltages that the outputs are set to.
        limit_amps: The most that each output can give or take.
    """
    if len(asked) == 1:
        return _search_one_row(admittance, asked[0], limit_amps)[None, :]
    return _search_all_rows(admittance, asked, limit_amps)


def _search_one_row(admittance: Floats, asked: Floats, limit_amps: Floats) -> Floats:
    """Search for one row, as a training step needs, without the cost of keeping track of rows."""
    held = asked
    # Each output has one equation. It fixes the voltage, or at the limit it fixes the current.
    voltage_equations = identity(len(asked))
    equations = voltage_equations.copy()
    knowns = asked.copy()
    # This is +1 or -1 for an output that gives or takes all it can, and 0 for one within its limit.
    limit_sign = np.zeros(len(asked))

    for _ in range(_MOST_ROUNDS_PER_OUTPUT * len(asked)):
        overshoot = limit_sign * (held - asked)
        output = overshoot.argmax()
        if overshoot[output] > _ROUND_OFF:
            limit_sign[output] = 0.0
            equations[output] = voltage_equations[output]
            knowns[output] = asked[output]
        else:
            amps = held.dot(admittance)
            share_of_limit = np.abs(amps) / limit_amps
            share_of_limit[limit_sign.nonzero()] = 0.0
            output = share_of_limit.argmax()
            if share_of_limit[output] <= 1 + _ROUND_OFF:
                break
            sign = math.copysign(1.0, amps[output])
            limit_sign[output] = sign
            equations[output] = admittance[output]
            equations[output, output] += _RESIDUAL_SIEMENS
            knowns[output] = sign * limit_amps[output] + _RESIDUAL_SIEMENS * asked[output]
        _, _, held, _ = dgesv(equations, knowns)
    return held


def _search_all_rows(admittance: Floats, asked: Floats, limit_amps: Floats) -> Floats:
    """Make the search of `_search_one_row` for all the rows of a scan at once."""
    held = asked.copy()
    outputs = asked.shape[1]
    limit_sign = np.zeros(asked.shape)
    # These are the rows whose answer is still to be found.
    rows = np.arange(len(asked))

    for _ in range(_MOST_ROUNDS_PER_OUTPUT * outputs):
        overshoot = limit_sign[rows] * (held[rows] - asked[rows])
        amps = held[rows] @ admittance
        share_of_limit = np.where(limit_sign[rows] == 0, np.abs(amps) / limit_amps, 0.0)
        leaves = overshoot.max(axis=1) > _ROUND_OFF
        changes = leaves | (share_of_limit.max(axis=1) > 1 + _ROUND_OFF)
        if not changes.any():
            break

        output = np.where(leaves, overshoot.argmax(axis=1), share_of_limit.argmax(axis=1))
        current_sign = np.sign(amps[np.arange(len(rows)), output])
        new_sign = np.where(leaves, 0.0, current_sign)
        rows = rows[changes]
        limit_sign[rows, output[changes]] = new_sign[changes]
        held[rows] = _volts_at_limits(admittance, asked[rows], limit_amps, limit_sign[rows])
    return held


def _volts_at_limits(
    admittance: Floats, asked: Floats, limit_amps: Floats, limit_sign: Floats
) -> Floats:
    """Solve each row, with a known current at the limited outputs and a known voltage elsewhere."""
    at_limit = limit_sign != 0
    voltage_equations = identity(len(admittance))
    current_equations = admittance + _RESIDUAL_SIEMENS * voltage_equations
    equations = np.where(at_limit[:, :, None], current_equations, voltage_equations)
    knowns = np.where(at_limit, limit_sign * limit_amps + _RESIDUAL_SIEMENS * asked, asked)
    return np.linalg.solve(equations, knowns[:, :, None])[:, :, 0].astype(float, copy=False)
