"""A very long run on the simulator: its memory and its rate."""

import resource
import sys
import tempfile
import time
from collections.abc import Sequence

import numpy as np

from twinrig import Session, Step

#: Memory and time are noted after each tenth of the run.
_PARTS = 10
#: The system gives peak memory in bytes on macOS, and in kilobytes elsewhere.
_UNITS_PER_MB = 2**20 if sys.platform == "darwin" else 2**10


def endurance(steps: int, seed: int, benches: Sequence[str]) -> tuple[str, list[str]]:
    """Train for this many steps, and check that memory does not grow and the rate does not fall.

    It runs on the simulator whatever the `benches`, because an emulator would take an hour.
    """
    part = max(steps // _PARTS, 1)
    peaks_mb = []
    times = [time.process_time()]

    def watch(step: Step) -> None:
        if step.step % part == 0:
            peaks_mb.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / _UNITS_PER_MB)
            times.append(time.process_time())

    with tempfile.TemporaryDirectory() as folder, Session.open("sim16", seed=seed) as session:
        session.train("regression", steps=steps, eval_every=10, out=folder, callbacks=[watch])

    growth = peaks_mb[-1] / peaks_mb[0] - 1
    rates = part / np.diff(times)
    early = np.median(rates[: _PARTS // 2])
    late = np.median(rates[_PARTS // 2 :])

    problems = []
    if growth >= 0.1:
        problems.append("memory grew by 10 % or more")
    if late < 0.8 * early:
        problems.append("the rate fell by over 20 %")
    summary = (
        f"{steps:,} steps: peak memory {peaks_mb[0]:.1f} MB after the first tenth and "
        f"{peaks_mb[-1]:.1f} MB at the end ({growth:+.1%}); {early:,.0f} steps a CPU second in "
        f"the first half and {late:,.0f} in the second"
    )
    return summary, problems
