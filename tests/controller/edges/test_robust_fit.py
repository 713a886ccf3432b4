"""The fit under flaws that its model lacks: loose contacts, uneven wipers and unlisted wires."""

from dataclasses import replace

import numpy as np
import pytest

from controller.edges.measuring.measure import fault_in, measure, misfits
from controller.edges.measuring.unlisted_wire import unlisted_wire
from drivers.spec.network import Network
from tests.edges_support import open_at, worst_miss
from tests.support import SIM16_EDGES, bench_of

pytestmark = pytest.mark.slow


TRAINED = [127, 127, 126, 123, 94, 125, 126, 127, 125, 0, 2, 50, 1, 70, 127, 0]
SPREAD = list(range(20, 116, 6))


@pytest.mark.parametrize(
    ("kind", "where", "nodes"),
    [("loose_sense", "E", ("E",)), ("loose_drive", "B", ("B",)), ("loose_edge", "B-E", ("B", "E"))],
)
def test_a_contact_that_is_open_for_a_second_is_named_and_spoils_no_edge(kind, where, nodes):
    with open_at(SPREAD, flaws="harsh", faults=[{"kind": kind, "where": where, "every_s": 30.0}]) as session:
        # Measuring takes about half a second, so one of these begins just inside an opening.
        for _ in range(60):
            found = session.measure()
            assert worst_miss(session, found) < 1
            if found.unsteady:
                break
            session.rig.clock.sleep(0.3)
    assert found.unsteady == nodes
    assert not misfits(found)
    assert "loose contact" in fault_in(found)


@pytest.mark.parametrize("codes", [TRAINED, [5, 3, 3, 1, 1, 0, 0, 0, 1, 4, 3, 5, 3, 3, 5, 4]])
def test_a_wiper_that_changes_with_voltage_is_no_fault_and_the_sigmas_allow_for_it(codes):
    with open_at(codes, flaws="typical", wiper_rise_ohms=60.0) as session:
        found = session.measure(patience_s=1.0)
        ratios = found.ohms / bench_of(session.rig).board.ohms()
    assert fault_in(found) == ""
    errors = ratios / np.nanmedian(ratios, axis=1, keepdims=True) - 1
    assert np.nanmax(np.abs(errors) * found.ohms / found.sigma_ohms) < 5


@pytest.mark.parametrize(
    ("faults", "wire"),
    [
        ([], ("A", "F")),
        ([{"kind": "short", "where": "A-F"}], ("A", "F")),
        ([{"kind": "swapped_sense", "where": "C,G"}], None),
    ],
)
def test_an_unlisted_wire_is_named_only_if_it_explains_the_readings(faults, wire):
    with open_at([64] * 17, [*SIM16_EDGES, "A-F"], flaws="typical", faults=faults) as session:
        as_listed = session.rig.amended(replace(session.rig.spec, network=Network(SIM16_EDGES)))
        found = measure(as_listed, patience_s=0.0)
        assert misfits(found)
        assert found.unsteady == ()
        assert unlisted_wire(as_listed) == wire


def test_a_wire_beside_low_edges_is_not_put_down_to_their_wipers():
    with open_at([*TRAINED, 0], [*SIM16_EDGES, "D-H"], flaws="harsh") as session:
        as_listed = session.rig.amended(replace(session.rig.spec, network=Network(SIM16_EDGES)))
        assert misfits(measure(as_listed, patience_s=3.0))
