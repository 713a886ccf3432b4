"""The search for a placement: train many briefly, the best again, and a few on more boards."""

import logging
import math
from collections.abc import Sequence
from itertools import cycle, pairwise
from typing import NamedTuple

import numpy as np

from controller.messages.progress import Progress, part_of
from controller.planning.expected_error import Estimate, estimate
from controller.planning.placements import Placement, Spans, placed, with_keys
from controller.planning.placer import Placer
from controller.planning.screen import Screen
from controller.planning.trial import Outcome, Trial, has_stages, run_trial
from controller.tasks.task import Task
from controller.trials.executor import Executor, Failure
from controller.trials.simulated_rig import SimulatedRig
from drivers.errors import TwinrigError

#: The steps of a brief run. The method "best" stops the clock after about half of these.
_BRIEF_STEPS = 180
#: The same for a classifier that is taught the class means.
_BRIEF_STEPS_IN_CLASSIFICATION = 100

#: The share of the first round's placements that the screen guesses. The rest vary the best.
_GUESSED_SHARE = 0.6
#: In the first round, the best placements so far are varied this many times.
_GENERATIONS = 2
#: How many of the best placements are varied each time.
_PARENTS = 12
#: The share of all placements that go on to the second round.
_SECOND_ROUND_SHARE = 0.15
#: The boards of the second round. The first has only one.
_SECOND_ROUND_BOARDS = 2
#: The share of all placements that go on to the last round.
_LAST_ROUND_SHARE = 0.03
#: The boards of the last round, which can afford the most.
_LAST_ROUND_BOARDS = 3

#: What a classifier must gain, as a share of the rows, to leave the task's own nodes.
_GAIN_TO_MOVE = 0.012
#: What a classifier must gain besides, to take more pairs or more steps.
_GAIN_TO_ADD = 0.003
#: The factor by which any other loss must fall, to leave the task's own nodes or to take more.
_CLEAR_FALL = 1.25
#: This is added to a loss of missed scores, since a fall that is well below it moves hardly a row.
_NEGLIGIBLE_MISS = 0.01

_log = logging.getLogger("twinrig")


class Candidate(NamedTuple):
    """A placement, the number of steps to train it for, and the spans of any scaled targets."""

    placement: Placement
    steps: int
    spans: Spans = ()

    def applied_to(self, task: Task) -> Task:
        """Return the task with this placement and this number of steps."""
        return with_keys(placed(task, self.placement, self.spans), steps=self.steps)


class Search:
    """Chooses a placement by training candidates on simulated boards, in three rounds.

    Within a round every candidate gets the same boards, so that none wins by a lucky board.

    Args:
        executor: Runs the trials.
        rig: The simulated rig, which makes a new board from each seed.
        rng: Draws the boards' seeds.
        task: The task, with only its training rows.
        placer: Draws placements of that task.
        has_nodes: Whether the task's nodes are a user's, and not merely those of a draft.
    """

    def __init__(
        self,
        executor: Executor,
        rig: SimulatedRig,
        rng: np.random.Generator,
        task: Task,
        placer: Placer,
        *,
        has_nodes: bool = True,
    ) -> None:
        self._executor = executor
        self._rig = rig
        self._rng = rng
        self._task = task
        self._placer = placer
        self._full_steps = task.table.steps
        self._brief_steps = _brief_steps(task)
        own = placer.given() if has_nodes else None
        #: The task as it came, or None if that does not fit the rig.
        self.given: Candidate | None = None
        if own is not None:
            self.given = Candidate(own, self._full_steps, placer.given_spans())
        #: The loss of each candidate of the first round.
        self.tried: dict[Candidate, float] = {}
        self._failures: list[str] = []

    def choose(self, screen: Screen, count: int, progress: Progress) -> Candidate:
        """Return the best of `count` placements. The task's own always reaches the last round."""
        self._first_round(screen, count, part_of(progress, 0, 0.6))

        # Where classes overlap, a long run on class means overfits the few rows on the border.
        # So the brief run is kept here, and the last round compares that with the full one.
        steps = self._full_steps
        if _teaches_means(self._task):
            steps = self._brief_steps
        leaders = self._best(self.tried, math.ceil(count * _SECOND_ROUND_SHARE))
        losses = self._losses(
            [leader._replace(steps=steps) for leader in leaders],
            self.boards(_SECOND_ROUND_BOARDS),
            part_of(progress, 0.6, 0.8, "training the best again"),
        )

        finalists = self._best(losses, math.ceil(count * _LAST_ROUND_SHARE))
        finalists += [finalist._replace(steps=self._full_steps) for finalist in finalists]
        if self.given is not None:
            finalists.append(self.given)
        losses = self._losses(
            list(dict.fromkeys(finalists)),
            self.boards(_LAST_ROUND_BOARDS),
            part_of(progress, 0.8, 1, "trying more boards"),
        )
        return self._best(losses, 1)[0]

    def check(
        self, folds: Sequence[Task], candidate: Candidate, boards: list[int], progress: Progress
    ) -> Estimate | None:
        """Estimate a candidate's error, or return None if it failed on every board.

        Args:
            folds: The tasks of a cross-validation, which the boards take in turn.
            candidate: What to train.
            boards: The seeds of boards that had no part in choosing the candidate.
            progress: Is told the share of the trials that have ended.
        """
        trials = [
            Trial(self._rig, candidate.applied_to(fold), board)
            for fold, board in zip(cycle(folds), boards)
        ]
        outcomes = self._run(trials, progress)
        by_fold = [outcomes[fold :: len(folds)] for fold in range(len(folds))]
        found = estimate(by_fold)
        task = folds[0]
        if found is not None and task.data is not None and task.metric == "error_rate":
            return found.as_rate_over(len(task.data.lines))
        return found

    def boards(self, count: int) -> list[int]:
        """Draw the seeds of new boards.

        They are far from the seeds that people type, so no run meets a board it was planned on.
        """
        return self._rng.integers(2**31, 2**32, count).tolist()

    def warn_of_failures(self) -> None:
        """Log how many trials failed, if any did, and why the first one did."""
        if self._failures:
            _log.warning(
                "%d trials failed and were passed over; the first: %s",
                len(self._failures),
                self._failures[0],
            )

    def nothing_works(self) -> TwinrigError:
        """Return the error to raise when every trial of a round has failed."""
        return TwinrigError(
            f"no placement could be trained on the simulated {self._rig.name}: {self._failures[-1]}"
        )

    def _first_round(self, screen: Screen, count: int, progress: Progress) -> None:
        """Fill `tried` by brief runs on one board: of guesses, and then of changes to the best."""
        board = self.boards(1)

        def train(placements: list[Placement], part: Progress) -> None:
            candidates = [
                Candidate(placement, self._brief_steps, screen.spans(placement))
                for placement in placements
            ]
            self.tried |= self._losses(candidates, board, part)

        progress("trying placements", 0)
        own = [] if self.given is None else [self.given.placement]
        guesses = own + screen.first(math.ceil(count * _GUESSED_SHARE) - len(own), own)
        if not guesses:
            guesses = [self._placer.any()]
        train(guesses, part_of(progress, 0, _GUESSED_SHARE, "trying placements"))

        fractions = np.linspace(_GUESSED_SHARE, 1, _GENERATIONS + 1).tolist()
        for generation, (start, end) in enumerate(pairwise(fractions)):
            wanted = (count - len(self.tried)) // (_GENERATIONS - generation)
            parents = [candidate.placement for candidate in self._best(self.tried, _PARENTS)]
            tried = [candidate.placement for candidate in self.tried]
            varied = screen.near(parents, wanted, tried)
            train(varied, part_of(progress, start, end, "varying the best"))

    def _losses(
        self, candidates: list[Candidate], boards: list[int], progress: Progress
    ) -> dict[Candidate, float]:
        """Train each candidate on each board, and return its mean loss with its handicap.

        The loss is infinite if any of the candidate's trials failed.
        """
        trials = [
            Trial(self._rig, candidate.applied_to(self._task), board)
            for candidate in candidates
            for board in boards
        ]
        outcomes = self._run(trials, progress)
        losses = [math.inf if outcome is None else outcome.loss for outcome in outcomes]
        means = np.reshape(losses, (-1, len(boards))).mean(axis=1).tolist()
        return {
            candidate: self._handicapped(candidate, loss)
            for candidate, loss in zip(candidates, means, strict=True)
        }

    def _handicapped(self, candidate: Candidate, loss: float) -> float:
        """Raise the loss for each way in which the candidate departs from the task.

        The best of many is partly lucky, so it must be clearly better than the task as it came.
        """
        moves = candidate != self.given
        adds = self.given is not None and self._placer.adds_to_task(candidate.placement)
        if not _teaches_means(self._task):
            departures = [moves, adds].count(True)
            if self._task.teaches_scores:
                loss += _NEGLIGIBLE_MISS
            return loss * _CLEAR_FALL**departures

        if moves:
            loss += _GAIN_TO_MOVE
        is_long = moves and candidate.steps > self._brief_steps
        additions = [adds, is_long].count(True)
        return loss + _GAIN_TO_ADD * additions

    def _run(self, trials: list[Trial], progress: Progress) -> list[Outcome | None]:
        """Return each trial's outcome, or None if it failed, in the order of `trials`."""
        ended: dict[int, Outcome | Failure] = {}
        for number, outcome in self._executor.run(run_trial, trials):
            ended[number] = outcome
            progress("", len(ended) / len(trials))
        outcomes = [ended[number] for number in range(len(trials))]
        self._failures += [outcome.reason for outcome in outcomes if isinstance(outcome, Failure)]
        return [None if isinstance(outcome, Failure) else outcome for outcome in outcomes]

    def _best(self, losses: dict[Candidate, float], count: int) -> list[Candidate]:
        """Return the `count` candidates with the least loss, of those that did not fail."""
        trained = [candidate for candidate, loss in losses.items() if loss < math.inf]
        if not trained:
            raise self.nothing_works()
        return sorted(trained, key=losses.__getitem__)[:count]


def _teaches_means(task: Task) -> bool:
    return task.table.classifies and not task.teaches_scores


def _brief_steps(task: Task) -> int:
    if has_stages(task):
        return task.table.steps
    if _teaches_means(task):
        return min(task.table.steps, _BRIEF_STEPS_IN_CLASSIFICATION)
    return min(task.table.steps, _BRIEF_STEPS)
