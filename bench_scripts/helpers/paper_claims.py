"""The paper's claims, each as one figure with a limit, and how each script's result gives its figures.

Where the paper gives a number, that is the limit. Where it gives only words, the limit is ours.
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

#: A claim's key, its figure, and the error before training if it has one.
Figures = Iterator[tuple[str, float, float | None]]


class Claim(NamedTuple):
    says: str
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
        "over 95 % right", "wrong on the plateau", "%", -np.inf, 5, "%", limit_is_ours=False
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
    run = result.run
    (step, upper, lower) = result.measured.T
    misses = (run["free_B"] - run["target_B"])[1:].reshape(4, -1)
    hold = misses.shape[1]
    yield "follows", np.sqrt(np.mean(misses[:, -hold // 5 :] ** 2, axis=1)).max(), abs(misses[0, 0])
    # Measurements in the last two fifths of each target, by when it has been reached.
    settled = (step > 0) & ((step - 1) % hold >= 0.59 * hold) & np.isfinite(upper)
    if settled.any():
        step = step[settled].astype(int)
        upper = upper[settled]
        lower = lower[settled]
        yield (
            "ratio",
            100 * np.abs(upper / lower / (divider.TOP_VOLTS / run["target_B"][step] - 1) - 1).max(),
            None,
        )
        stages = (step - 1) // hold
        yield (
            "drift",
            max(np.ptp((upper + lower)[stages == stage]) for stage in set(stages)) / 1e3,
            None,
        )


def of_allostery(run: Run) -> Figures:
    yield "best", run["error"][0] / run["error"].min(), run.summary.initial
    yield "plateau", _fall(run), run.summary.initial


def of_regression(result: regression.Result) -> Figures:
    yield "plateau", _fall(result.run), result.run.summary.initial


def of_iris(result: iris.Result) -> Figures:
    yield "plateau", 100 * np.float64(result.run.summary.plateau), 100 * result.run["error"][0]


def of_retraining(result: retraining.Result) -> Figures:
    worst = min(result.runs[1:], key=_fall)
    yield "learns", _fall(worst), worst.summary.initial
    visits = [run for name, run in zip(retraining.ORDER, result.runs, strict=True) if name == "ii"]
    yield "forgets", min(run["error"][0] for run in visits), None
    # Over their mean, so that a change of scale alone, which no voltage shows, counts for nothing.
    if shapes := [found.free_ohms / np.nanmean(found.free_ohms) for found in result.solutions]:
        yield (
            "differs",
            100 * min(np.sqrt(np.nanmean((a - b) ** 2)) for a, b in combinations(shapes, 2)),
            None,
        )


def of_damage(run: Run) -> Figures:
    after_cuts = run["error"][1:].reshape(len(damage.CUTS) + 1, -1)[1:]
    yield "spike", np.median(after_cuts[:, 0]), run.summary.initial
    yield (
        "recovers",
        after_cuts[:, -after_cuts.shape[1] // 5 :].mean(axis=1).max(),
        run.summary.initial,
    )


def of_decision_curve(curve: DecisionCurve) -> Figures:
    yield "noise", 2e3 * curve.width_volts, None


def of_clock_cascade(cascade: Cascade) -> Figures:
    """Where the two spans overlap, the instruments were too slow to say."""
    if cascade.latch.by_s < cascade.step.after_s or cascade.step.by_s < cascade.latch.after_s:
        yield "order", 1e3 * (cascade.step.after_s - cascade.latch.by_s), None


def _fall(run: Run) -> float:
    return run["error"][0] / np.float64(run.summary.plateau)
