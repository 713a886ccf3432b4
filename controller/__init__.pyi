from .doctor.diagnosis import Diagnosis, Finding, Skipped
from .doctor.standalone import cascade_timing, decision_curve
from .doctor.stepping.cascade import Bounds, Cascade
from .doctor.stepping.decision_curve import DecisionCurve
from .doctor.stepping.first_step import OnlyFallsError
from .edges.measurement import Measurement
from .edges.restoration import Restoration
from .estimator.classifier import TwinClassifier
from .estimator.regressor import TwinRegressor
from .messages.events import Event, Listener
from .messages.progress import Progress
from .planning.planner import Plan, plan
from .records.run import Run, load_run
from .records.summary import Summary
from .records.writer import RecordError
from .reports.chart import Chart
from .reports.report import write_report
from .resuming.answers import Inference
from .resuming.resume import NetworkChangedError
from .scripting import Script
from .session import Session
from .sweeps.results import Sweep
from .sweeps.running import sweep
from .tasks.data.header import MissingColumnError
from .tasks.examples.source import Evaluation
from .tasks.task import Task, load_task
from .training.training import Callback, Step, Training
from .tuning.settling import Settling

__all__ = [
    "Bounds",
    "Callback",
    "Cascade",
    "Chart",
    "DecisionCurve",
    "Diagnosis",
    "Evaluation",
    "Event",
    "Finding",
    "Inference",
    "Listener",
    "Measurement",
    "MissingColumnError",
    "NetworkChangedError",
    "OnlyFallsError",
    "Plan",
    "Progress",
    "RecordError",
    "Restoration",
    "Run",
    "Script",
    "Session",
    "Settling",
    "Skipped",
    "Step",
    "Summary",
    "Sweep",
    "Task",
    "Training",
    "TwinClassifier",
    "TwinRegressor",
    "cascade_timing",
    "decision_curve",
    "load_run",
    "load_task",
    "plan",
    "sweep",
    "write_report",
]
