"""Hypothesis strategies that damage a sound rig or task file in one place."""

import copy
import datetime
import math

from hypothesis import strategies as st

_SCALARS = st.sampled_from(
    [0, -1, 2, 10**400, 0.5, 1e308, math.nan, -math.inf, True, "", " ", "A", "1", "a:b", "\0", datetime.date.min]
)
_VALUES = _SCALARS | st.lists(_SCALARS, max_size=2) | st.dictionaries(st.sampled_from(["", "A", "z"]), _SCALARS)


def _places(value, above=()):
    keys = value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    for key in keys:
        yield (*above, key)
        yield from _places(value[key], (*above, key))


def damaged_tables(tables):
    """One value replaced or, for None, removed."""

    def damage(place, value):
        damaged = holder = copy.deepcopy(tables)
        for key in place[:-1]:
            holder = holder[key]
        if value is None:
            del holder[place[-1]]
        else:
            holder[place[-1]] = value
        return damaged

    return st.builds(damage, st.sampled_from(list(_places(tables))), _VALUES | st.none())


def damaged_bytes(raw):
    """A few bytes cut out, and a few others put in."""
    typed = st.text("\"'\\,;=[]{}#.-e0\n\t ", max_size=3).map(str.encode)
    return st.builds(
        lambda start, cut, put: raw[:start] + put + raw[start + cut :],
        st.integers(0, len(raw)),
        st.integers(0, 12),
        typed | st.binary(max_size=3),
    )
