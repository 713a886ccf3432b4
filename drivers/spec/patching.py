"""Which output drives which terminal, and what an operator must plug in to make it so."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from drivers.errors import HardwareError, InputError
from drivers.spec.rig_file import RigSpec
from drivers.spec.wiring import TWINS, Terminal, is_ground

#: Harmless through any wrong cable.
_PROBE_VOLTS = 0.15
# Readings to average, and the least share of its output's step that a node must take. The second
# pair is for a trained network, whose low edges make a drive with any resistance in series sag.
_PROBES = ((1, 0.9), (32, 0.1))
#: A node that floats, with its hum, may seem to rise by this share more than the one that drives it.
_FLOATING_SLACK = 0.1


class Cable(NamedTuple):
    output: str
    node: str
    #: "both", "free" or "clamped".
    twin: str

    @property
    def socket(self) -> str:
        return self.node if self.twin == "both" else f"{self.twin}.{self.node}"

    def __str__(self) -> str:
        twins = "both twins" if self.twin == "both" else f"the {self.twin} twin only"
        return f"{self.output} -> node {self.node}, {twins}"


class Request(NamedTuple):
    """Something that only a person at the bench can do."""

    text: str
    cables: tuple[Cable, ...] = ()

    def __str__(self) -> str:
        return "\n".join([self.text, *(f"  {cable}" for cable in self.cables)])


#: Shows a request, and returns once it is done. Raises if it will not be.
Operator = Callable[[Request], None]


class Patch(NamedTuple):
    drives: dict[Terminal, str]
    #: Empty on a switched rig.
    cables: tuple[Cable, ...]


def plan_patch(
    spec: RigSpec, both: Iterable[str] = (), free: Iterable[str] = (), clamped: Iterable[str] = ()
) -> Patch:
    """Find an output for each terminal, touching nothing. The same roles always give the same patch."""
    roles = {"both": both, "free": free, "clamped": clamped}
    wanted = [
        (node, twin)
        for twin, nodes in roles.items()
        for node in sorted(map(spec.network.node, nodes))
    ]
    terminals = [[Terminal(t, node) for t in TWINS if twin in (t, "both")] for node, twin in wanted]
    flat = [terminal for group in terminals for terminal in group]
    if len(set(flat)) < len(flat):
        twice = next(terminal for terminal in flat if flat.count(terminal) > 1)
        raise InputError(f"{twice} is to be driven twice; give it one role")
    wiring = spec.wiring
    if not wiring.manual:
        for terminal in flat:
            if terminal not in wiring.drive:
                raise InputError(
                    f"{spec.name}: {terminal} has no drive; add one under [wiring.{terminal.twin}]"
                )
        return Patch({terminal: wiring.drive[terminal] for terminal in flat}, ())
    if len(wanted) > len(wiring.outputs):
        raise InputError(
            f"{spec.name}: wiring.outputs: {len(wanted)} outputs are needed and it lists {len(wiring.outputs)}; "
            "add more, or drive fewer nodes"
        )
    drives = {
        t: output for group, output in zip(terminals, wiring.outputs, strict=False) for t in group
    }
    return Patch(
        drives,
        tuple(Cable(output, *role) for role, output in zip(wanted, wiring.outputs, strict=False)),
    )


#: Sets the outputs named, and returns every sensed terminal's mean over this many readings.
ReadMeans = Callable[[Mapping[str, float], int], dict[Terminal, float]]


def check_patch(spec: RigSpec, patch: Patch, read_means: ReadMeans) -> None:
    """Raise unless the cables are where the patch has them."""
    for readings, least in _PROBES:
        wrong = list(dict.fromkeys(_misplaced(patch, _shares(spec, read_means, readings), least)))
        if not wrong:
            return
    plan = Request("Check the cables against this list:", patch.cables)
    raise HardwareError(f"the patch is not as planned: {'; '.join(wrong[:6])}. {plan}")


def _shares(
    spec: RigSpec, read_means: ReadMeans, readings: int
) -> dict[str, dict[Terminal, float]]:
    """Raise each output alone, and find the share of its step that each terminal takes."""
    rest = dict.fromkeys(spec.wiring.outputs, spec.limits.rest_volts)
    volts = (
        _PROBE_VOLTS
        if spec.limits.rest_volts + _PROBE_VOLTS <= spec.limits.max_volts
        else -_PROBE_VOLTS
    )
    before = read_means(rest, readings)
    shares = {}
    for output in itertools.filterfalse(is_ground, spec.wiring.outputs):
        after = read_means({**rest, output: rest[output] + volts}, readings)
        shares[output] = {
            terminal: (after[terminal] - before[terminal]) / volts for terminal in after
        }
    return shares


def _misplaced(
    patch: Patch, shares: Mapping[str, Mapping[Terminal, float]], least: float
) -> Iterator[str]:
    """However much a drive sags, no node rises further than the one that its cable is in."""
    for terminal, source in patch.drives.items():
        if is_ground(source):
            # A node that has lost its ground cable takes all of a step that the other outputs make together.
            astray = sum(share.get(terminal, 0.0) for share in shares.values()) > 1 - least
        else:
            share = shares[source]
            others = (t for t in share if t.twin == terminal.twin and t != terminal)
            rivals = (share[t] - _FLOATING_SLACK * (t not in patch.drives) for t in others)
            astray = terminal in share and share[terminal] < max(least, *rivals, 0.0)
        if astray:
            yield f"{terminal} does not follow {source}"
    cables = {cable.output: cable for cable in patch.cables}
    for output, share in shares.items():
        cable = cables.get(output)
        for terminal in sorted(share, key=share.__getitem__, reverse=True):
            if share[terminal] > 0.5 and (
                cable is None or cable.twin not in ("both", terminal.twin)
            ):
                yield f"{output} {'should be unplugged but' if cable is None else 'also'} drives {terminal}"
                break


def check_no_grounds(spec: RigSpec) -> None:
    """Raise unless every output can be driven, which all measurements of the bench need. Touches nothing."""
    for ground in spec.wiring.grounds:
        raise InputError(
            f"{spec.name}: wiring.outputs: {ground} is a ground terminal, so this rig can train but cannot be "
            "measured, tuned or examined; put an analog output in its place"
        )


def check_roles(spec: RigSpec, inputs: Sequence[str], outputs: Sequence[str]) -> None:
    """Raise unless the rig has the drives and sense channels for these roles. Touches nothing."""
    plan_patch(spec, both=inputs, clamped=outputs)
    for node in (*inputs, *outputs):
        spec.sense_channel(Terminal("free", spec.network.node(node)))
