"""What every bench must do, checked by reading voltages.

    pytest --pyargs controller.testing --rig bench.toml

It drives three nodes, with at most 1 V between them, and clocks the board up to 12 times, which
moves every edge. The test of the supply erases the board. Unless the board is a simulated one that
ends with its session, that test therefore runs only with `--twinrig-erase`.
"""

import numpy as np
import pytest

from controller.session import Session
from controller.testing.averaging import Mean, read_means, tolerance
from controller.testing.divider import Divider, find_divider
from drivers.errors import InputError, RigBusyError
from drivers.rig.channels import share_out
from drivers.rig.rig import Rig
from drivers.spec.devices import make_devices
from drivers.spec.wiring import Terminal

#: One step may be lost in the noise, so steps are judged in groups of this many. The number is
#: even, which leaves the trigger at the level that it had.
_STEPS = 4
#: An output is central if it lies within this share of the span from the middle. Nearer to an
#: input, the offsets of the analog outputs could outweigh a nudge toward that input.
_CENTRAL_SHARE = 0.3


@pytest.fixture
def rig(twinrig_session: Session) -> Rig:
    """The open rig under test."""
    return twinrig_session.rig


@pytest.fixture
def divider(rig: Rig) -> Divider:
    """Three connected nodes of the rig, at 0 V."""
    found = find_divider(rig)
    if found is None:
        pytest.skip("the rig cannot drive and sense any node together with two of its neighbours")
    found.connect()
    return found


@pytest.fixture
def may_erase(rig: Rig, pytestconfig: pytest.Config) -> bool:
    """Whether a test may erase the board's training."""
    return bool(pytestconfig.getoption("twinrig_erase")) or _is_disposable(rig)


def _is_disposable(rig: Rig) -> bool:
    """Say whether this is a simulated board that ends with its session."""
    if not rig.spec.in_process:
        return False
    return not any(device.resources() for device in make_devices(rig.spec).values())


def _check_all_at(divider: Divider, volts: float, when: str) -> None:
    """Check that both inputs read this voltage. `when` ends the message if one does not.

    With one voltage on every drive no current flows, so only a channel's own error may show.
    """
    means = read_means(divider.rig, divider.inputs)
    for node, mean in zip(divider.inputs, means, strict=True):
        allowed = divider.rig.spec.limits.sag_volts + tolerance(mean)
        assert abs(mean.volts - volts) <= allowed, (
            f"node {node} reads {mean.volts:.3f} V, not {volts:g} V, {when}"
        )


def _volts(means: list[Mean]) -> list[float]:
    return [mean.volts for mean in means]


def test_every_device_says_what_it_is(rig: Rig) -> None:
    assert rig.identities.keys() == rig.spec.devices.keys()
    assert all(rig.identities.values()), f"a device gave no identity: {rig.identities}"


def test_newly_connected_nodes_are_at_zero(divider: Divider) -> None:
    _check_all_at(divider, 0, "when newly connected")


def test_making_safe_takes_live_outputs_to_zero(divider: Divider) -> None:
    live = divider.far_from_zero
    divider.drive(live, live, live)
    _check_all_at(divider, live, "when driven")
    divider.rig.make_safe()
    # An output can be read only through its switch. Connecting closes the switch, and sets no
    # voltage but 0 V.
    divider.connect()
    _check_all_at(divider, 0, "after the rig was made safe")


def test_a_node_that_is_no_longer_connected_floats(divider: Divider) -> None:
    rig = divider.rig
    live = divider.far_from_zero
    if not rig.spec.wiring.has_switches:
        pytest.skip("a manual rig has no switches")
    rig.connect(both=[divider.first])
    rig.drive(free={divider.first: live}, clamped={divider.first: live})
    (mean,) = read_means(rig, [divider.second])
    assert mean.volts / live > 0.9, (
        f"node {divider.second} does not follow the only drive; is its switch still closed?"
    )


def test_a_write_sets_its_own_node_and_leaves_the_others(divider: Divider) -> None:
    rig = divider.rig
    high = divider.high
    change = (divider.high - divider.low) / 5
    divider.drive(high, high, high)
    before = read_means(rig, divider.inputs)
    rig.drive(free={divider.second: high - change})
    after = read_means(rig, divider.inputs)
    other, own = np.subtract(_volts(before), _volts(after)) / change
    # Series resistance passes some of the change to the other node, but always less than half.
    assert abs(other) < 0.5 < own, (
        f"node {divider.second} made {own:.0%} of its change, {divider.first} {other:.0%}"
    )


def test_readings_come_in_the_order_asked(divider: Divider) -> None:
    divider.drive(divider.high, divider.middle, divider.high)
    forward = read_means(divider.rig, divider.nodes)
    backward = read_means(divider.rig, divider.nodes[::-1])[::-1]
    higher, lower, _ = forward
    assert higher.volts - lower.volts > tolerance(higher, lower), (
        "the higher input does not read higher"
    )
    for node, one, other in zip(divider.nodes, forward, backward, strict=True):
        assert abs(one.volts - other.volts) <= tolerance(one, other), (
            f"node {node} reads otherwise in another order"
        )


def test_a_voltage_outside_the_limits_is_refused_and_changes_nothing(divider: Divider) -> None:
    for volts in (divider.rig.spec.limits.max_volts + 0.01, float("nan")):
        with pytest.raises(InputError):
            divider.rig.drive(free={divider.first: divider.far_from_zero, divider.second: volts})
    _check_all_at(divider, 0, "after a write that was refused")


def test_a_batch_of_probes_is_linear_and_equals_single_ones(divider: Divider) -> None:
    low = divider.low
    high = divider.high
    # The clamp follows the output, so that it draws no current through a cable that also feeds the
    # free twin.
    weight = (divider.response().volts - low) / (high - low)

    def with_clamp(first: float, second: float) -> tuple[float, float, float]:
        return first, second, divider.within_span(second + weight * (first - second))

    # Single readings at three corners say what a linear network gives for any other inputs.
    corners = []
    for first, second in ((low, low), (high, low), (low, high)):
        divider.drive(*with_clamp(first, second))
        corners += read_means(divider.rig, [divider.output])
    base, *raised = _volts(corners)

    fractions = np.random.default_rng(0).uniform(0, 1, (40, 2))
    rows = np.array([with_clamp(first, second) for first, second in low + fractions * (high - low)])
    driven = [Terminal("free", node) for node in divider.inputs]
    driven.append(Terminal("clamped", divider.output))
    batch = divider.rig.connection.probe(driven, rows, [Terminal("free", divider.output)])[:, 0]

    worst = np.abs(batch - base - fractions @ np.subtract(raised, base)).max()
    allowed = max(mean.scatter for mean in corners) + tolerance(*corners)
    assert worst <= allowed, (
        f"a batch is {worst:.4f} V from single readings; noise and hum explain {allowed:.4f} V"
    )


def test_a_clamp_leaves_the_free_twin_alone(divider: Divider) -> None:
    divider.drive(divider.high, divider.low, divider.low)
    before = read_means(divider.rig, divider.nodes)
    divider.drive(divider.high, divider.low, divider.high)
    after = read_means(divider.rig, divider.nodes)

    *inputs_moved, output_moved = np.abs(np.subtract(_volts(before), _volts(after)))
    allowed = tolerance(before[-1], after[-1])
    if divider.rig.spec.wiring.twins_share_drives:
        # One cable feeds both twins, so the clamp's current moves the free inputs a little.
        allowed += max(inputs_moved)
    assert output_moved <= allowed, f"the clamp moved the free output by {output_moved:.4f} V"


def test_each_trigger_edge_steps_the_output_toward_its_clamp(divider: Divider) -> None:
    trigger = divider.rig.trigger
    start = divider.response()
    # The output steps toward the far input. It then steps back if it is central, and else goes on.
    first_goal = divider.far_end(start)
    central = abs(start.volts - divider.middle) < _CENTRAL_SHARE * (divider.high - divider.low)
    second_goal = divider.opposite(first_goal) if central else first_goal

    responses = [start]
    gains = []
    for goal in [first_goal] * _STEPS + [second_goal] * _STEPS:
        before = responses[-1]
        level = trigger.level
        divider.step(before, goal)
        trigger.read_level()
        assert trigger.level != level, "the trigger line did not change"

        after = divider.response()
        gain = (after.volts - before.volts) * np.sign(goal - divider.middle)
        assert gain > -tolerance(before, after), "a step took the output away from its clamp"
        responses.append(after)
        gains.append(gain)

    # The trigger's rising edges are judged together, and so are its falling edges.
    for first in (0, 1):
        moved = sum(gains[first::2])
        allowed = tolerance(*responses[first : first + 2 * _STEPS])
        assert moved > allowed, f"four trigger edges moved the output {moved:.4f} V"


def test_a_sequence_reads_its_own_write_and_holds_its_trigger(divider: Divider) -> None:
    rig = divider.rig
    clamped = [Terminal("clamped", divider.output)]
    if not rig.connection.instruments.sequenced:
        pytest.skip("the rig's instruments take no sequences")
    before = divider.response()
    goal = divider.far_end(before)
    toward = (before.volts + goal) / 2
    away = (before.volts + divider.opposite(goal)) / 2

    clamp = rig.connection.outputs(clamped)
    sense = rig.connection.inputs(clamped)
    for _ in range(_STEPS):
        rig.tick_after(clamp, [toward])
        # If this write came before the hold was over, the edges would step the other way.
        (read,) = sense.read_after(clamp, [away])
        assert abs(read - away) < abs(read - toward), (
            "a sequence read the voltage from before its write"
        )
    after = divider.response()
    moved = (after.volts - before.volts) * np.sign(goal - divider.middle)
    assert moved > tolerance(before, after), (
        f"four sequences moved the output {moved:.4f} V toward its clamp"
    )


def test_making_safe_and_reopening_make_no_step(divider: Divider) -> None:
    rig = divider.rig
    before = divider.response()
    level = rig.trigger.level
    for _ in range(3):
        divider.drive(divider.high, divider.low, divider.far_end(before))
        rig.make_safe()
        rig.close()
        rig.open()
        assert rig.trigger.level == level, "reopening changed the trigger line"
        divider.connect()
        after = divider.response()
        assert abs(after.volts - before.volts) <= tolerance(before, after), "the edges moved"


def test_the_supply_reports_its_state_and_resets_the_edges(
    divider: Divider, may_erase: bool
) -> None:
    rig = divider.rig
    if not rig.spec.wiring.supply:
        pytest.skip("the rig's supply is switched by hand")
    if not may_erase:
        pytest.skip("switching the supply erases the board; save it, and then add --twinrig-erase")

    rig.power_cycle()
    divider.connect()
    fresh = divider.response()
    # An even number of steps leaves the trigger low, as it must be while the supply is off.
    for _ in range(_STEPS):
        divider.step(fresh, divider.far_end(fresh))
    stepped = divider.response()
    assert abs(stepped.volts - fresh.volts) > tolerance(fresh, stepped), (
        "the edges do not step, so no reset can show"
    )

    # Nothing is driven while the supply is off, because that harms the chips. It is the reset that
    # proves that the supply was off.
    rig.make_safe()
    with rig.guard:
        reported = [_switch_supply(rig, on=False), _switch_supply(rig, on=True)]
    assert reported == [{False}, {True}], (
        f"switched off and then on, the supply reported {reported}"
    )

    divider.connect()
    again = divider.response()
    assert abs(again.volts - fresh.volts) <= tolerance(fresh, again), (
        "switching off and on did not reset the edges"
    )


def _switch_supply(rig: Rig, *, on: bool) -> set[bool]:
    """Switch every supply, wait, and return the states that they then report.

    They are switched on in the order of the rig file, and off in the reverse order.
    """
    timing = rig.spec.timing
    supplies = share_out(rig.spec.wiring.supply, rig.connection.instruments.links)
    in_order = supplies if on else supplies[::-1]
    for link, channels, _ in in_order:
        link.call(link.device.set_power, channels, on)
    rig.clock.sleep(timing.power_on_s if on else timing.power_off_s)
    return {link.call(link.device.powered, channels) for link, channels, _ in supplies}


def test_a_second_owner_is_refused(rig: Rig) -> None:
    if _is_disposable(rig):
        pytest.skip("each session on this rig has a board of its own")
    with pytest.raises(RigBusyError), Rig(rig.spec):
        pass
