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
        kind: The kind of fault, such as "cut". docs/doctor.md lists them.
        where: An edge as the rig file spells it, a node, nodes joined by commas, or "rig".
        advice: What was seen and what to do, in a sentence or two.
    """

    kind: str
    where: str
    advice: str

    @property
    def fault(self) -> tuple[str, str]:
        """The kind and the place, which two findings of one fault share."""
        return self.kind, self.where


def seen_in_both(findings: list[Finding], repeat: list[Finding]) -> list[Finding]:
    """Return those of the findings that were also made in a repeat of their check."""
    repeated = {found.fault for found in repeat}
    return [found for found in findings if found.fault in repeated]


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
        """Whether no fault was found and every edge was seen to be back. Read `skipped` too."""
        return not (self.findings or self.not_put_back or self.unverified)

    @property
    def verdict(self) -> str:
        """Why `ok` is true or false, in a few words such as "1 fault found"."""
        edges = []
        if self.not_put_back:
            edges.append(f"{_counted(len(self.not_put_back), 'edge')} not put back")
        if self.unverified:
            edges.append(f"{_counted(len(self.unverified), 'edge')} not seen to be back")
        if self.findings:
            return ", ".join([f"{_counted(len(self.findings), 'fault')} found", *edges])
        if edges:
            return f"no fault found, but {' and '.join(edges)}"
        return "no fault found"

    def skip(self, check: str, why: str) -> None:
        """Record that a check was left out.

        Args:
            check: The check's name.
            why: The reason, or what the check would take.
        """
        self.skipped.append(Skipped(check, why))

    def _repr_html_(self) -> str:
        from controller.notebook.displays import diagnosis_html

        return diagnosis_html(self.document())

    def document(self) -> dict[str, Any]:
        """Return the diagnosis as JSON values."""
        return {
            "ok": self.ok,
            "verdict": self.verdict,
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


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"
