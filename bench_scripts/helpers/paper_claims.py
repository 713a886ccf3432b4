"""The paper's claims, each as one figure with a limit, and how to work each figure out.

Where the paper gives a number, that is the limit. Where it gives only words, the limit is ours. For
each script, the function `of_<script>` turns the script's result into its figures.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import damage
import divider
import iris
import numpy as np
import regression
import retraining

from twinrig import Cascade, DecisionCurve, Run


class Figure(NamedTuple):
    """What one run of a script found about one claim."""

    #: The claim's key in `CLAIMS`. The functions here leave out the script's name.
    key: str
    value: float
    #: The error before training, where that means something.
    untrained: float | None = None


Figures = Iterator[Figure]


class Claim(NamedTuple):
    """One of the paper's claims. It holds if its figure is between `above` and `below`."""

    says: str
    #: What is measured to test the claim, in words.
    figure: str
    unit: str
    above: float = -np.inf
    below: float = np.inf
    untrained_unit: str = "V²"
    limit_is_ours: bool = True


CLAIMS = {
    "divider.follows": Claim(
        "follows each target", "worst rms miss", "V", below=0.04, untrained_unit="V"
    ),
    "divider.ratio": Claim("the ratio holds", "worst miss", "%", below=10),
    "divider.drift": Claim("while resistances drift", "drift of their sum", "kΩ", above=3.2),
    "allostery.best": Claim(
        "error falls 10⁴-fold", "fall to the best step", "×", above=1e4, limit_is_ours=False
    ),
    "allostery.plateau": Claim("(no claim)", "fall to the plateau", "×"),
    "regression.plateau": Claim(
        "error falls 10²-fold", "fall to the plateau", "×", above=1e2, limit_is_ours=False
    ),
    "iris.plateau": Claim(
        "over 95 % right",
        "wrong on the plateau",
        "%",
        below=5,
        untrained_unit="%",
        limit_is_ours=False,
    ),
    "retraining.learns": Claim("learns each task", "least fall, ii to vii", "×", above=10),
    "retraining.forgets": Claim("ii starts high each time", "least starting error", "V²", above=1),
    "retraining.differs": Claim("ii has new resistances", "least rms difference", "%", above=5),
    "damage.spike": Claim("(no claim)", "median error after a cut", "V²"),
    "damage.recovers": Claim(
        "recovers from five cuts", "worst error recovered to", "V²", below=0.01
    ),
    "decision_curve.noise": Claim(
        "errs below about 10 mV", "2σ of the noise", "mV", above=5, below=20
    ),
    "clock_cascade.order": Claim("latches, then steps", "least time between", "ms", above=0),
}


def of_divider(result: divider.Result) -> Figures:
    """Yield how well the divider follows its targets and holds its ratio, and how it drifts."""
    run = result.run
    # Row 0 of a run is from before training. The rest make a row here for each target.
    misses = (run["free_B"] - run["target_B"])[1:].reshape(divider.TARGETS, -1)
    hold_steps = misses.shape[1]
    rms_misses = np.sqrt(np.mean(_last_fifth(misses) ** 2, axis=1))
    yield Figure("follows", rms_misses.max(), abs(misses[0, 0]))

    # Use the measurements in the last two fifths of each target, by when it has been reached.
    steps, upper, lower = result.measured.T
    is_late = (steps - 1) % hold_steps >= 0.59 * hold_steps
    settled = (steps > 0) & is_late & np.isfinite(upper)
    if not settled.any():
        return
    steps = steps[settled].astype(int)
    upper = upper[settled]
    lower = lower[settled]

    desired_ratios = divider.TOP_VOLTS / run["target_B"][steps] - 1
    yield Figure("ratio", 100 * np.abs(upper / lower / desired_ratios - 1).max())

    total_ohms = upper + lower
    targets = (steps - 1) // hold_steps
    drifts_ohms = [np.ptp(total_ohms[targets == target]) for target in set(targets)]
    yield Figure("drift", max(drifts_ohms) / 1e3)


def of_allostery(run: Run) -> Figures:
    """Yield how many times the error falls, to its best step and to its plateau."""
    yield Figure("best", run["error"][0] / run["error"].min(), run.summary.initial)
    yield Figure("plateau", _fall(run), run.summary.initial)


def of_regression(result: regression.Result) -> Figures:
    """Yield how many times the error falls to its plateau."""
    yield Figure("plateau", _fall(result.run), result.run.summary.initial)


def of_iris(result: iris.Result) -> Figures:
    """Yield the percentage of flowers that are wrong on the plateau."""
    run = result.run
    yield Figure("plateau", 100 * np.float64(run.summary.plateau), 100 * run["error"][0])


def of_retraining(result: retraining.Result) -> Figures:
    """Yield how well each task is learned, and whether task ii is forgotten and solved anew."""
    worst = min(result.runs[1:], key=_fall)  # The first run is iris, whose error is not in V².
    yield Figure("learns", _fall(worst), worst.summary.initial)

    visits = [run for name, run in zip(retraining.ORDER, result.runs, strict=True) if name == "ii"]
    yield Figure("forgets", min(run["error"][0] for run in visits))

    # Each solution is divided by its mean, because no voltage shows a change of scale alone.
    shapes = [found.free_ohms / np.nanmean(found.free_ohms) for found in result.solutions]
    if shapes:
        differences = [np.sqrt(np.nanmean((a - b) ** 2)) for a, b in combinations(shapes, 2)]
        yield Figure("differs", 100 * min(differences))


def of_damage(run: Run) -> Figures:
    """Yield how far the error jumps at a cut, and the worst error that it recovers to."""
    stretches = run["error"][1:].reshape(len(damage.CUTS) + 1, -1)
    after_cuts = stretches[1:]
    yield Figure("spike", np.median(after_cuts[:, 0]), run.summary.initial)
    yield Figure("recovers", _last_fifth(after_cuts).mean(axis=1).max(), run.summary.initial)


def of_decision_curve(curve: DecisionCurve) -> Figures:
    """Yield twice the noise of an edge's decision, in millivolts."""
    yield Figure("noise", 2e3 * curve.width_volts)


def of_clock_cascade(cascade: Cascade) -> Figures:
    """Yield the least time from the latch to the step, in milliseconds.

    If their two spans overlap, the instruments were too slow to say, and there is no figure.
    """
    if cascade.latch.by_s < cascade.step.after_s or cascade.step.by_s < cascade.latch.after_s:
        yield Figure("order", 1e3 * (cascade.step.after_s - cascade.latch.by_s))


def _fall(run: Run) -> float:
    """Return how many times the error fell, from before training to the plateau."""
    return run["error"][0] / np.float64(run.summary.plateau)


def _last_fifth(rows: np.ndarray) -> np.ndarray:
    """Return the last fifth of each row, rounded up to whole columns."""
    return rows[:, -rows.shape[1] // 5 :]
