"""What the doctor found, what it left out, and what it measured on the way."""

from dataclasses import asdict, dataclass, field
from typing import Any

from controller.doctor.stepping.cascade import Cascade
from controller.doctor.stepping.decision_curve import DecisionCurve
from controller.tuning.settling import Settling


@dataclass(frozen=True)
class Finding:
    """One fault, and what to do about it.

    Args:
        kind: The kind of fault, named as in `[[sim.faults]]`.
        where: An edge as the rig file spells it, a node, nodes joined by commas, or "rig".
        advice: What was seen and what to do, in a sentence or two.
    """

    kind: str
    where: str
    advice: str


@dataclass(frozen=True)
class Skipped:
    """A check that the doctor could not make, or could make only in part.

    Args:
        check: The check's name, such as "cables" or "stepping".
        why: The reason, or what the check would take.
    """

    check: str
    why: str


@dataclass
class Diagnosis:
    """What the doctor found. A figure is None, or empty, if its check was skipped.

    Args:
        findings: The faults.
        skipped: The checks that were left out, and why.
        read_noise_volts: The standard deviation of one reading, on the median sense channel.
        settling: How quickly the network follows a change of voltage.
        cascade: When the direction latches and the edges step, after a change of the trigger.
        curves: A rough decision curve for each sound edge, by the edge's name.
        clocks: The number of clocks sent.
        not_put_back: The edges that were measured to end on another code than they began with, and
            those that a short hides.
        unverified: The edges that were stepped back by count, but are not seen well enough for an
            error of one code to show.
        rig_time_s: How long the checks took, by the rig's clock.
        notes: Advice that is about no fault, such as to tune the bench.
    """

    findings: list[Finding] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)
    read_noise_volts: float | None = None
    settling: Settling | None = None
    cascade: Cascade | None = None
    curves: dict[str, DecisionCurve] = field(default_factory=dict)
    clocks: int = 0
    not_put_back: list[str] = field(default_factory=list)
    unverified: list[str] = field(default_factory=list)
    rig_time_s: float = 0.0
    notes: list[str] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        """Whether the checks that were made found no fault. Others may have been `skipped`."""
        return not self.findings

    def _repr_html_(self) -> str:
        from controller.notebook.displays import diagnosis_html

        return diagnosis_html(self.document())

    def document(self) -> dict[str, Any]:
        """Return the diagnosis as JSON values."""
        return {
            "ok": self.ok,
            "findings": [asdict(finding) for finding in self.findings],
            "skipped": [asdict(skipped) for skipped in self.skipped],
            "read_noise_volts": self.read_noise_volts,
            "settling": None if self.settling is None else self.settling._asdict(),
            "cascade": None if self.cascade is None else self.cascade.document(),
            "curves": {edge: curve.document() for edge, curve in self.curves.items()},
            "clocks": self.clocks,
            "not_put_back": self.not_put_back,
            "unverified": self.unverified,
            "notes": self.notes,
            "rig_time_s": self.rig_time_s,
        }
