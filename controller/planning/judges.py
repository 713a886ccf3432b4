"""How well a task's training rows would be answered by a network with given weights."""

from typing import NamedTuple

import numpy as np

from controller.planning.class_model import ClassModel
from controller.planning.placements import Placement, Spans, placed
from controller.planning.shapes import target_rows
from controller.tasks.baselines import least_squares
from controller.tasks.examples.factory import make_examples
from controller.tasks.examples.scoring import NOISE_SHARE, Scoring
from controller.tasks.outputs import output_limits
from controller.tasks.task import Task
from controller.tasks.volts import Units, as_volts
from drivers.ports import Floats
from drivers.spec.rig_file import RigSpec

#: No target spans less than this share of the rig's range, where it would be lost in the noise.
_LEAST_SPAN_SHARE = 0.01


class Verdict(NamedTuple):
    """What a judge makes of one network."""

    loss: float
    #: How fast the loss rises with each weight, if the judge can tell.
    slopes: Floats | None = None
    #: For a scaled regression, the spans of the targets that suit this network best.
    spans: Spans = ()


class Judge:
    """Judges networks for one task. Each way of training has a subclass."""

    #: Whether its verdicts have slopes, so that what training would achieve can be worked out.
    has_slopes = False
    #: Whether its verdicts have spans.
    has_spans = False

    def __init__(self, task: Task, spec: RigSpec) -> None:
        self._limits = spec.limits
        self._noise_volts = NOISE_SHARE * (spec.limits.max_volts - spec.limits.min_volts)
        self._sources = list(task.table.inputs.values())
        #: The task with none of its features inverted.
        self._upright = placed(task, Placement(tuple(task.inputs), tuple(task.outputs)))

    def verdict(self, placement: Placement, weights: Floats) -> Verdict:
        """Judge a network, given each of the placement's inputs' share in each output."""
        count = len(self._sources)
        own_weights = weights[:count]
        added_volts = np.array(placement.added_volts)
        # An inverted feature is applied as low + high − volts: an offset, and a negated weight.
        inverted = np.array([source in placement.invert for source in self._sources])
        signs = np.where(inverted, -1.0, 1.0)[:, None]
        mirror_volts = (self._limits.min_volts + self._limits.max_volts) * inverted
        fixed_volts = np.concatenate([mirror_volts, added_volts])

        verdict = self._judged(placement, signs * own_weights, fixed_volts @ weights)
        if verdict.slopes is None:
            return verdict
        slopes = np.outer(fixed_volts, verdict.slopes[count])
        slopes[:count] += signs * verdict.slopes[:count]
        return verdict._replace(slopes=slopes)

    def _judged(self, placement: Placement, weights: Floats, offsets: Floats) -> Verdict:
        """Judge the outputs `inputs @ weights + offsets`, where no input is inverted or added.

        Any slopes have a row for each input, and a last row for the offsets.
        """
        raise NotImplementedError


def judge_for(task: Task, spec: RigSpec) -> Judge:
    """Return the judge that suits the way in which this task is trained."""
    if task.teaches_scores:
        return _MissedScores(task, spec)
    if task.table.classifies:
        return _ErrorRate(task, spec)
    if task.scaled:
        return _UnexplainedShare(task, spec)
    return _SquaredError(task, spec)


class _SquaredError(Judge):
    """The mean squared miss of targets that are in volts."""

    def __init__(self, task: Task, spec: RigSpec) -> None:
        super().__init__(task, spec)
        targets = target_rows(task)
        count = len(task.inputs)
        inputs = np.broadcast_to(as_volts(task.table.inputs, task.data), (len(targets), count))
        rows = np.column_stack([inputs, np.ones(len(targets)), targets]) / np.sqrt(len(targets))
        # The triangular factor gives the same squared errors in a few rows, however many there are.
        few_rows = np.linalg.qr(rows, mode="r")
        self._inputs, self._ones, self._targets = np.hsplit(few_rows, [count, count + 1])

    def _judged(self, placement: Placement, weights: Floats, offsets: Floats) -> Verdict:
        outputs = self._inputs @ weights + self._ones * offsets
        return Verdict(float(np.square(outputs - self._targets).sum()))


class _ErrorRate(Judge):
    """The share of rows that would be wrong, for a classifier that is taught the class means."""

    def __init__(self, task: Task, spec: RigSpec) -> None:
        super().__init__(task, spec)
        self._model = ClassModel(make_examples(self._upright, spec, seed=0))

    def _judged(self, placement: Placement, weights: Floats, offsets: Floats) -> Verdict:
        return Verdict(self._model.error(weights, self._noise_volts, offsets))


class _MissedScores(Judge):
    """The loss of a classifier that is taught scores."""

    has_slopes = True

    def __init__(self, task: Task, spec: RigSpec) -> None:
        super().__init__(task, spec)
        examples = make_examples(self._upright, spec, seed=0)
        assert isinstance(examples, Scoring)
        self._borders = examples.borders

    def _judged(self, placement: Placement, weights: Floats, offsets: Floats) -> Verdict:
        loss, slopes = self._borders.loss_and_slopes(weights)
        return Verdict(loss, np.vstack([slopes, np.zeros_like(offsets)]))


class _UnexplainedShare(Judge):
    """How far R² falls behind least squares, when each scaled target has the best span it can."""

    has_slopes = True
    has_spans = True

    def __init__(self, task: Task, spec: RigSpec) -> None:
        super().__init__(task, spec)
        assert task.data is not None
        inputs = Units(self._upright, spec.limits).input_volts()
        self._mean_inputs = inputs.mean(axis=0)
        deviations = inputs - self._mean_inputs
        self._covariance = deviations.T @ deviations / len(inputs)

        # Each target is taken as a share of its range: 0 at its least, and 1 at its greatest.
        targets = target_rows(task)
        shares = (targets - targets.min(axis=0)) / np.ptp(targets, axis=0)
        self._mean_shares = shares.mean(axis=0)
        self._variances = shares.var(axis=0)
        self._explained = least_squares(inputs, shares)(inputs).var(axis=0)
        self._cross = deviations.T @ shares / len(inputs)

    def _judged(self, placement: Placement, weights: Floats, offsets: Floats) -> Verdict:
        loss = 0.0
        slopes = np.empty((len(weights) + 1, len(offsets)))
        spans = []
        for place, output in enumerate(placement.outputs):
            own = weights[:, place]
            mean_volts = float(self._mean_inputs @ own + offsets[place])
            spread = self._covariance @ own
            variance = float(own @ spread) + self._noise_volts**2
            cross = float(self._cross[:, place] @ own)
            width, widening = self._width(output, place, mean_volts, variance, cross)

            whole = self._variances[place]
            loss += (variance / width**2 - 2 * cross / width + self._explained[place]) / whole
            by_mean = 2 * (cross / width**2 - variance / width**3) * widening
            by_weights = 2 * (spread / width**2 - self._cross[:, place] / width)
            slopes[:-1, place] = (by_weights + by_mean * self._mean_inputs) / whole
            slopes[-1, place] = by_mean / whole
            least_volts = mean_volts - self._mean_shares[place] * width
            spans.append((float(least_volts), float(least_volts + width)))
        return Verdict(float(loss), slopes, tuple(spans))

    def _width(
        self, output: str, place: int, mean_volts: float, variance: float, cross: float
    ) -> tuple[float, float]:
        """Return the best width of a target's span, and how fast that rises with the mean output.

        The span is placed so that the mean target is the mean output, and must keep to the limits.
        """
        low, high = output_limits(output, self._limits)
        below = self._mean_shares[place]
        above = 1 - below
        widths = [
            ((mean_volts - low) / below, 1 / below),
            ((high - mean_volts) / above, -1 / above),
        ]
        if cross > 0:
            widths.append((variance / cross, 0.0))
        return max(min(widths), (_LEAST_SPAN_SHARE * (high - low), 0.0))
