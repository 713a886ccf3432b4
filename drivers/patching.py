"""Which output drives which terminal, and what an operator must plug in to make it so."""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from drivers.errors import HardwareError, InputError
from drivers.rigfile import RigSpec
from drivers.wiring import TWINS, Terminal

# Small enough that a wrong cable, or an edge at code 0, draws no harmful current.
_PROBE_VOLTS = 0.15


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


def plan_patch(spec: RigSpec, both: Iterable[str] = (), free: Iterable[str] = (), clamped: Iterable[str] = ()) -> Patch:
    """Find an output for each terminal, touching nothing. The same roles always give the same patch."""
    roles = {"both": both, "free": free, "clamped": clamped}
    wanted = [(node, twin) for twin, nodes in roles.items() for node in sorted(map(spec.network.node, nodes))]
    terminals = [[Terminal(t, node) for t in TWINS if twin in (t, "both")] for node, twin in wanted]
    flat = [terminal for group in terminals for terminal in group]
    if len(set(flat)) < len(flat):
        twice = next(terminal for terminal in flat if flat.count(terminal) > 1)
        raise InputError(f"{twice} is to be driven twice; give it one role")
    wiring = spec.wiring
    if not wiring.manual:
        for terminal in flat:
            if terminal not in wiring.drive:
                raise InputError(f"{spec.name}: {terminal} has no drive; add one under [wiring.{terminal.twin}]")
        return Patch({terminal: wiring.drive[terminal] for terminal in flat}, ())
    if len(wanted) > len(wiring.outputs):
        raise InputError(
            f"{spec.name}: wiring.outputs: {len(wanted)} outputs are needed and it lists {len(wiring.outputs)}; "
            "add more, or drive fewer nodes"
        )
    drives = {t: output for group, output in zip(terminals, wiring.outputs, strict=False) for t in group}
    return Patch(drives, tuple(Cable(output, *role) for role, output in zip(wanted, wiring.outputs, strict=False)))


def check_patch(spec: RigSpec, patch: Patch, probe: Callable[[Mapping[str, float]], dict[Terminal, float]]) -> None:
    """Raise unless the cables are where the patch has them.

    `probe` sets the outputs named, with the other patched ones at their lowest, and reads every sensed terminal.
    """
    low = spec.limits.rest_volts
    high = low + _PROBE_VOLTS if low + _PROBE_VOLTS <= spec.limits.max_volts else low - _PROBE_VOLTS
    outputs = [cable.output for cable in patch.cables]
    wrong: dict[str, None] = {}
    # One output at a time finds cables in the wrong place.
    for raised in outputs:
        volts = probe({output: high if output == raised else low for output in outputs})
        for terminal, output in patch.drives.items():
            asked = high if output == raised else low
            if abs(volts.get(terminal, asked) - asked) > _PROBE_VOLTS / 10:
                wrong[f"{terminal} does not follow {output}"] = None
    # Then all at once, and each twin against the other, find cables that should not be in at all.
    if not wrong:
        wrong = dict.fromkeys(_extra_cables(spec, patch, probe, low, high))
    if wrong:
        plan = Request("Check the cables against this list:", patch.cables)
        raise HardwareError(f"the patch is not as planned: {'; '.join(list(wrong)[:6])}. {plan}")


def _extra_cables(
    spec: RigSpec,
    patch: Patch,
    probe: Callable[[Mapping[str, float]], dict[Terminal, float]],
    low: float,
    high: float,
) -> Iterable[str]:
    outputs = [cable.output for cable in patch.cables]
    for spare in (output for output in spec.wiring.outputs if output not in outputs):
        volts = probe({**dict.fromkeys(spec.wiring.outputs, low), spare: high})
        if volts and abs(volts[worst := max(volts, key=lambda t: abs(volts[t] - low))] - low) > _PROBE_VOLTS / 2:
            yield f"{spare} should be unplugged but drives {worst}"
    for cable in patch.cables:
        if cable.twin != "both":
            other = Terminal("free" if cable.twin == "clamped" else "clamped", cable.node)
            volts = probe({**dict.fromkeys(outputs, low), cable.output: high})
            if other not in patch.drives and abs(volts.get(other, low) - low) > _PROBE_VOLTS / 2:
                yield f"{cable.output} also drives {other}"
