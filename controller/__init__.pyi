from .events import Event, Step
from .records.run import Run, load_run
from .records.summary import Summary
from .session import Session
from .tasks.task import Task, load_task
from .training import Training

__all__ = ["Event", "Run", "Session", "Step", "Summary", "Task", "Training", "load_run", "load_task"]
