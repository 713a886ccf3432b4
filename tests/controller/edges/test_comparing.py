import numpy as np
import pytest

from controller.edges.comparing import compare
from controller.edges.measurement import Measurement


def measured(ohms):
    both = np.array([ohms, ohms], dtype=float)
    return Measurement(tuple("abcde"), both, both / 1000, np.where(np.isfinite(both), 0, -1))


def test_an_edge_that_moved_far_does_not_shift_the_scale_of_the_rest():
    change = compare(measured([10, 20, 30, 40, np.inf]), measured([30, 60, 90, 300, np.inf]))
    assert change.moved_ohms[0] == pytest.approx([0, 0, 0, 60, np.nan], nan_ok=True, abs=1e-9)


def test_anchors_set_the_scale_even_if_most_edges_moved():
    anchors = np.array([True, False, False, False, False])
    change = compare(measured([10, 20, 30, 40, 50]), measured([20, 20, 30, 40, 50]), anchors=anchors)
    assert change.moved_shares[1] == pytest.approx([0, -0.5, -0.5, -0.5, -0.5])
