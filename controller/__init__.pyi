from .diagnostics.doctor.cascade import Cascade
from .diagnostics.doctor.curves import DecisionCurve
from .diagnostics.doctor.diagnosis import Diagnosis
from .diagnostics.doctor.single import cascade_timing, decision_curve
from .diagnostics.measurement import Measurement
from .diagnostics.restoration import Restoration
from .events import Event, Step
from .planning.planner import Plan, plan
from .records.run import Run, load_run
from .records.summary import Summary
from .reports.chart import Chart
from .reports.report import write_report
from .scripting import Script
from .session import Session
from .sweeps.results import Sweep
from .sweeps.running import sweep
from .tasks.lesson import Evaluation
from .tasks.task import Task, load_task
from .training import Training

__all__ = [
    "Cascade",
    "Chart",
    "DecisionCurve",
    "Diagnosis",
    "Evaluation",
    "Event",
    "Measurement",
    "Plan",
    "Restoration",
    "Run",
    "Script",
    "Session",
    "Step",
    "Summary",
    "Sweep",
    "Task",
    "Training",
    "cascade_timing",
    "decision_curve",
    "load_run",
    "load_task",
    "plan",
    "sweep",
    "write_report",
]
