"""Which output drives which terminal, and what an operator must plug in to make it so.

A terminal is one node of one twin. Cables are checked by moving each output a little. A terminal's
"share" is then the fraction of that move by which its own voltage changes.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from drivers.errors import HardwareError, InputError
from drivers.spec.rig_file import RigSpec
from drivers.spec.wiring import TWINS, Terminal, is_ground


class _Attempt(NamedTuple):
    """One try at checking the cables."""

    #: How many readings to take the median of.
    readings: int
    #: The least share of its output's move that a driven node must take.
    least_share: float


#: The quick try comes first. The slow, lenient one is for a trained network, whose low edges make a
#: drive sag if it has any resistance in series.
_ATTEMPTS = (_Attempt(readings=1, least_share=0.9), _Attempt(readings=32, least_share=0.1))
#: How far each output is moved. This much is harmless through any wrong cable.
_MOVE_VOLTS = 0.15
#: Hum can make a floating node seem to rise by this share more than the node that drives it.
_FLOATING_SLACK = 0.1
#: A terminal that takes more than this share of an output's move counts as driven by that output.
_DRIVEN_SHARE = 0.5
#: A message names at most this many misplaced cables, to stay readable.
_MOST_FAULTS_SHOWN = 6

#: For each output, the share of its move that each sensed terminal takes.
_Shares = Mapping[str, Mapping[Terminal, float]]


class Cable(NamedTuple):
    """A loose cable, from an output to a node.

    Args:
        output: The output channel, as `device:channel`.
        node: The node that it is plugged into.
        twin: Which twin it feeds: `"both"`, `"free"` or `"clamped"`.
    """

    output: str
    node: str
    twin: str

    @property
    def socket(self) -> str:
        """Where it is plugged in: `A` for both twins, or else `free.A` or `clamped.A`."""
        if self.twin == "both":
            return self.node
        return f"{self.twin}.{self.node}"

    def __str__(self) -> str:
        if self.twin == "both":
            return f"{self.output} -> node {self.node}, both twins"
        return f"{self.output} -> node {self.node}, the {self.twin} twin only"


class Request(NamedTuple):
    """Something that only a person at the bench can do.

    Args:
        text: What to do, in words.
        cables: The cables to plug in, if the request is about cables.
    """

    text: str
    cables: tuple[Cable, ...] = ()

    def __str__(self) -> str:
        return "\n".join([self.text, *(f"  {cable}" for cable in self.cables)])


#: Shows a request, and returns once it is done. Raises if it will not be.
Operator = Callable[[Request], None]
#: Sets the outputs named, and returns every sensed terminal's median of this many readings.
ReadMedians = Callable[[Mapping[str, float], int], dict[Terminal, float]]


class Patch(NamedTuple):
    """The output that drives each terminal, and the cables that this takes."""

    drives: dict[Terminal, str]
    #: Empty on a switched rig.
    cables: tuple[Cable, ...]


def plan_patch(
    spec: RigSpec, both: Iterable[str] = (), free: Iterable[str] = (), clamped: Iterable[str] = ()
) -> Patch:
    """Find an output for each terminal, touching nothing. The same nodes always get the same ones.

    `both`, `free` and `clamped` name the nodes to drive in both twins, or in only that twin.
    """
    sockets: list[tuple[str, str]] = []
    terminals: list[Terminal] = []
    for twin, names in {"both": both, "free": free, "clamped": clamped}.items():
        for node in sorted(map(spec.network.node, names)):
            sockets.append((node, twin))
            terminals += _terminals_at(node, twin)

    if len(set(terminals)) < len(terminals):
        twice = next(terminal for terminal in terminals if terminals.count(terminal) > 1)
        raise InputError(f"{twice} is to be driven twice; give it one role")
    if spec.wiring.has_switches:
        return _switched_patch(spec, terminals)
    return _cabled_patch(spec, sockets)


def check_patch(spec: RigSpec, patch: Patch, read_medians: ReadMedians) -> None:
    """Move each output in turn, and raise unless the cables are where the patch has them."""
    for attempt in _ATTEMPTS:
        shares = _measure_shares(spec, read_medians, attempt.readings)
        faults = list(_missing_drives(patch, shares, attempt.least_share))
        faults += _stray_drives(patch, shares)
        if not faults:
            return
    shown = "; ".join(faults[:_MOST_FAULTS_SHOWN])
    plan = Request("Check the cables against this list:", patch.cables)
    raise HardwareError(f"the patch is not as planned: {shown}. {plan}")


def check_no_grounds(spec: RigSpec) -> None:
    """Raise if an output is a ground terminal, since measuring a bench must move every output."""
    grounds = spec.wiring.grounds
    if grounds:
        raise InputError(
            f"{spec.name}: wiring.outputs: {grounds[0]} is a ground terminal, so this rig can "
            "train but cannot be measured, tuned or examined; put an analog output in its place"
        )


def check_roles(spec: RigSpec, inputs: Sequence[str], outputs: Sequence[str]) -> None:
    """Raise unless the rig can drive and read these input and output nodes. Touches nothing."""
    plan_patch(spec, both=inputs, clamped=outputs)
    for node in (*inputs, *outputs):
        spec.sense_channel(Terminal("free", spec.network.node(node)))


def _terminals_at(node: str, twin: str) -> list[Terminal]:
    """Return the node's terminal in this twin, or its two terminals if `twin` is "both"."""
    return [Terminal(each, node) for each in TWINS if twin in (each, "both")]


def _switched_patch(spec: RigSpec, terminals: list[Terminal]) -> Patch:
    for terminal in terminals:
        if not spec.wiring.can_drive(terminal):
            raise InputError(
                f"{spec.name}: {terminal} has no drive; add one under [wiring.{terminal.twin}]"
            )
    return Patch({terminal: spec.wiring.drive[terminal] for terminal in terminals}, cables=())


def _cabled_patch(spec: RigSpec, sockets: list[tuple[str, str]]) -> Patch:
    """Give each socket, which is a node and its twin, the next of the loose cables."""
    outputs = spec.wiring.outputs
    if len(sockets) > len(outputs):
        raise InputError(
            f"{spec.name}: wiring.outputs: {len(sockets)} outputs are needed and it lists "
            f"{len(outputs)}; add more, or drive fewer nodes"
        )

    drives = {}
    cables = []
    for output, (node, twin) in zip(outputs, sockets, strict=False):
        cables.append(Cable(output, node, twin))
        for terminal in _terminals_at(node, twin):
            drives[terminal] = output
    return Patch(drives, tuple(cables))


def _measure_shares(spec: RigSpec, read_medians: ReadMedians, readings: int) -> _Shares:
    """Move each output alone, and find the share of its move that each terminal takes."""
    rest_volts = spec.limits.rest_volts
    has_room_above = rest_volts + _MOVE_VOLTS <= spec.limits.max_volts
    move_volts = _MOVE_VOLTS if has_room_above else -_MOVE_VOLTS
    at_rest = dict.fromkeys(spec.wiring.outputs, rest_volts)
    before = read_medians(at_rest, readings)

    shares = {}
    for output in spec.wiring.outputs:
        if is_ground(output):
            continue
        after = read_medians({**at_rest, output: rest_volts + move_volts}, readings)
        shares[output] = {
            terminal: (after[terminal] - before[terminal]) / move_volts for terminal in after
        }
    return shares


def _missing_drives(patch: Patch, shares: _Shares, least_share: float) -> Iterator[str]:
    """Describe each terminal that does not follow the output which the patch gives it."""
    for terminal, output in patch.drives.items():
        if is_ground(output):
            # A grounded node should not move. With its cable out it follows the other outputs, and
            # its shares of their moves add up to 1.
            total = sum(taken.get(terminal, 0.0) for taken in shares.values())
            is_missing = total > 1 - least_share
        else:
            is_missing = _lags(terminal, shares[output], patch, least_share)
        if is_missing:
            yield f"{terminal} does not follow {output}"


def _lags(
    terminal: Terminal, taken: Mapping[Terminal, float], patch: Patch, least_share: float
) -> bool:
    """Say whether the terminal followed its output too little to have that output's cable in it.

    The terminal must take `least_share` and, hum apart, as much as any other node of its twin: a
    driven node moves furthest however much its drive sags. A terminal that is not sensed passes.
    """
    if terminal not in taken:
        return False
    needed = least_share
    for other, share in taken.items():
        if other.twin == terminal.twin and other != terminal:
            slack = 0.0 if other in patch.drives else _FLOATING_SLACK
            needed = max(needed, share - slack)
    return taken[terminal] < needed


def _stray_drives(patch: Patch, shares: _Shares) -> Iterator[str]:
    """Describe each output that drives a twin which it should not, by the node that moves most."""
    cables = {cable.output: cable for cable in patch.cables}
    for output, taken in shares.items():
        cable = cables.get(output)
        for terminal in sorted(taken, key=taken.__getitem__, reverse=True):
            is_planned = cable is not None and cable.twin in ("both", terminal.twin)
            if taken[terminal] > _DRIVEN_SHARE and not is_planned:
                if cable is None:
                    yield f"{output} should be unplugged but drives {terminal}"
                else:
                    yield f"{output} also drives {terminal}"
                break
