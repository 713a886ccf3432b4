"""Find what is wrong with a rig, and where, by voltages and the clock alone. See docs/doctor.md."""

from controller.diagnostics.doctor.cascade import Cascade
from controller.diagnostics.doctor.curves import DecisionCurve
from controller.diagnostics.doctor.diagnosis import Diagnosis, Finding
from controller.diagnostics.doctor.exam import doctor
from controller.diagnostics.doctor.single import cascade_timing, decision_curve

__all__ = ["Cascade", "DecisionCurve", "Diagnosis", "Finding", "cascade_timing", "decision_curve", "doctor"]
