"""Find what is wrong with a rig, and where, by voltages and the clock alone.

Start with exam.py. docs/doctor.md describes each check.
"""

from controller.doctor.diagnosis import Diagnosis, Finding
from controller.doctor.exam import doctor
from controller.doctor.standalone import cascade_timing, decision_curve
from controller.doctor.stepping.cascade import Cascade
from controller.doctor.stepping.decision_curve import DecisionCurve

__all__ = [
    "Cascade",
    "DecisionCurve",
    "Diagnosis",
    "Finding",
    "cascade_timing",
    "decision_curve",
    "doctor",
]
