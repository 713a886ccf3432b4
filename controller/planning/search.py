"""The search: many placements trained briefly, the best of them again, and the last few on more boards."""

import dataclasses
import logging
import math
from collections.abc import Sequence
from itertools import cycle, pairwise
from typing import NamedTuple

import numpy as np

from controller.messages.progress import Progress, part_of
from controller.planning.expected_error import Estimate, estimate
from controller.planning.placements import Placement, Placer, placed
from controller.planning.screen import Screen
from controller.planning.trial import Outcome, Trial, has_stages, run_trial
from controller.tasks.task import Task
from controller.trials.executor import Executor, Failure
from controller.trials.simulated_rig import SimulatedRig
from drivers.errors import TwinrigError

#: The best method stops the clock after about half of these.
_BRIEF_STEPS, _BRIEF_STEPS_IN_CLASSIFICATION = 180, 100
#: Shares of the placements: those of the first guess, and those that go on to the second and to the last round.
_GUESSED, _SECOND_ROUND, _LAST_ROUND = 0.6, 0.15, 0.03
_GENERATIONS = 2
_PARENTS = 12
_LAST_BOARDS = 3
#: What a classifier must gain, as a share of the rows, to leave the task's own nodes, and to take more pairs or steps.
_GAIN_TO_MOVE, _GAIN_TO_ADD = 0.012, 0.003
#: The factor by which a squared error must fall, to leave the task's own nodes or to take more of them.
_CLEAR_FALL = 1.25

_log = logging.getLogger("twinrig")


class Candidate(NamedTuple):
    placement: Placement
    steps: int

    def applied_to(self, task: Task) -> Task:
        task = placed(task, self.placement)
        return dataclasses.replace(task, table=task.table.model_copy(update={"steps": self.steps}))


class Search:
    """Within a round every placement gets the same boards, so that it is judged and its luck is not."""

    def __init__(
        self,
        executor: Executor,
        rig: SimulatedRig,
        rng: np.random.Generator,
        task: Task,
        placer: Placer,
    ) -> None:
        self._executor = executor
        self._rig = rig
        self._rng = rng
        self._task = task
        self._placer = placer
        self._steps = task.table.steps
        brief_steps = _BRIEF_STEPS_IN_CLASSIFICATION if task.table.classifies else _BRIEF_STEPS
        self._brief_steps = self._steps if has_stages(task) else min(self._steps, brief_steps)
        #: The task as it came, if that fits the rig.
        self.given = Candidate(own, self._steps) if (own := placer.given()) else None
        self.tried: dict[Candidate, float] = {}
        self._failures: list[str] = []

    def choose(self, screen: Screen, count: int, progress: Progress) -> Candidate:
        """The best of `count` placements. The task's own is in the last round by right."""
        self._explore(screen, count, part_of(progress, 0, 0.6))
        # Where classes overlap, a long run fits the few rows on the border, so a classifier may keep the brief one.
        steps = self._brief_steps if self._task.table.classifies else self._steps
        kept = [
            Candidate(each.placement, steps)
            for each in self._best(self.tried, count * _SECOND_ROUND)
        ]
        again = self._losses(
            kept, self.boards(2), part_of(progress, 0.6, 0.8, "training the best again")
        )
        kept = self._best(again, count * _LAST_ROUND)
        kept += [Candidate(each.placement, self._steps) for each in kept] + (
            [self.given] if self.given else []
        )
        told = part_of(progress, 0.8, 1, "trying more boards")
        return self._best(
            self._losses(list(dict.fromkeys(kept)), self.boards(_LAST_BOARDS), told), 1
        )[0]

    def check(
        self, folds: Sequence[Task], candidate: Candidate, boards: list[int], told: Progress
    ) -> Estimate | None:
        """Train on boards that had no part in the choice, taking the folds in turn. None if it failed on all."""
        trials = [
            Trial(self._rig, candidate.applied_to(fold), board)
            for fold, board in zip(cycle(folds), boards)
        ]
        outcomes = self._run(trials, told)
        found = estimate([outcomes[fold :: len(folds)] for fold in range(len(folds))])
        task = folds[0]
        if found and task.data is not None and task.metric == "error_rate":
            return found.as_rate_over(len(task.data.lines))
        return found

    def boards(self, count: int) -> list[int]:
        """Seeds far from those that people type, so that no later run meets a board that it was planned on."""
        return self._rng.integers(2**31, 2**32, count).tolist()

    def warn_of_failures(self) -> None:
        if self._failures:
            _log.warning(
                "%d trials failed and were passed over; the first: %s",
                len(self._failures),
                self._failures[0],
            )

    def nothing_works(self) -> TwinrigError:
        return TwinrigError(
            f"no placement could be trained on the simulated {self._rig.name}: {self._failures[-1]}"
        )

    def _explore(self, screen: Screen, count: int, progress: Progress) -> None:
        """Brief runs on one board: of the first guesses, and then of small changes to the best so far."""
        board = self.boards(1)

        def train(placements: list[Placement], told: Progress) -> None:
            self.tried |= self._losses(
                [Candidate(each, self._brief_steps) for each in placements], board, told
            )

        own = [self.given.placement] if self.given else []
        progress("trying placements", 0)
        guessed = own + screen.first(math.ceil(count * _GUESSED) - len(own), own) or [
            self._placer.any()
        ]
        train(guessed, part_of(progress, 0, _GUESSED, "trying placements"))
        for generation, (start, end) in enumerate(
            pairwise(np.linspace(_GUESSED, 1, _GENERATIONS + 1).tolist())
        ):
            wanted = (count - len(self.tried)) // (_GENERATIONS - generation)
            parents = [each.placement for each in self._best(self.tried, _PARENTS)]
            near = screen.near(parents, wanted, [each.placement for each in self.tried])
            train(near, part_of(progress, start, end, "varying the best"))

    def _losses(
        self, candidates: list[Candidate], boards: list[int], progress: Progress
    ) -> dict[Candidate, float]:
        trials = [
            Trial(self._rig, each.applied_to(self._task), board)
            for each in candidates
            for board in boards
        ]
        losses = [
            math.inf if outcome is None else outcome.loss for outcome in self._run(trials, progress)
        ]
        means = np.reshape(losses, (-1, len(boards))).mean(axis=1).tolist()
        return {
            each: self._handicapped(each, loss)
            for each, loss in zip(candidates, means, strict=True)
        }

    def _handicapped(self, candidate: Candidate, loss: float) -> float:
        """The best of many is partly lucky, so whatever departs from the task must be clearly better."""
        moves = candidate != self.given
        adds = self._placer.adds_to_task(candidate.placement)
        if not self._task.table.classifies:
            return loss * _CLEAR_FALL ** (moves + adds)
        is_long = moves and candidate.steps > self._brief_steps
        return loss + _GAIN_TO_MOVE * moves + _GAIN_TO_ADD * (adds + is_long)

    def _run(self, trials: list[Trial], progress: Progress) -> list[Outcome | None]:
        """In the order given, whatever the order in which they finish."""
        ended: dict[int, Outcome | Failure] = {}
        for number, outcome in self._executor.run(run_trial, trials):
            ended[number] = outcome
            progress("", len(ended) / len(trials))
        outcomes = [ended[number] for number in range(len(trials))]
        self._failures += [outcome.reason for outcome in outcomes if isinstance(outcome, Failure)]
        return [None if isinstance(outcome, Failure) else outcome for outcome in outcomes]

    def _best(self, losses: dict[Candidate, float], count: float) -> list[Candidate]:
        sound = [candidate for candidate, loss in losses.items() if loss < math.inf]
        if not sound:
            raise self.nothing_works()
        return sorted(sound, key=losses.__getitem__)[: math.ceil(count)]
