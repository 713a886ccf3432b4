"""Puts the rig's requests, such as to move a cable, to the operator, and waits for the answers."""

import contextlib
import itertools
import queue
from collections.abc import Callable

from controller.tui.worker.interrupter import JobInterrupter
from controller.tui.worker.state import RigState
from controller.watching.frame import Question
from drivers.errors import InputError
from drivers.spec.patching import Request

#: While it waits for an answer, the rig's thread looks this often for an interruption.
_LISTEN_S = 0.02


class Questions:
    """Carries questions from the rig's thread to the screen, and answers back.

    Args:
        state: Where the open question is put for the screen to find.
        interrupter: Can end the wait for an answer.
        changed: Called when a question is put or withdrawn.
        attended: Whether an operator is there to answer.
    """

    def __init__(
        self,
        state: RigState,
        interrupter: JobInterrupter,
        changed: Callable[[], None],
        *,
        attended: bool,
    ) -> None:
        self._state = state
        self._interrupter = interrupter
        self._changed = changed
        self._attended = attended
        self._numbers = itertools.count(1)
        self._answers: queue.SimpleQueue[tuple[int, bool]] = queue.SimpleQueue()

    def ask(self, request: Request) -> None:
        """Wait, on the rig's thread, until the operator confirms the request. Raise if not."""
        if not self._attended:
            raise InputError(
                f"this takes an operator, and a run in the background has none. {request}"
            )
        question = Question(next(self._numbers), request)
        self._state.question = question
        self._changed()
        try:
            confirmed = self._wait_for_answer(question)
        finally:
            self._state.question = None
            self._changed()
        if not confirmed:
            raise InputError("the request was not confirmed, so nothing more was done")

    def answer(self, number: int, confirmed: bool) -> None:
        """Answer the question that has this number, from any thread."""
        self._answers.put((number, confirmed))

    def _wait_for_answer(self, question: Question) -> bool:
        """Say whether the question was confirmed. Late answers to earlier ones are dropped."""
        while True:
            self._interrupter.guard.raise_pending()
            with contextlib.suppress(queue.Empty):
                number, confirmed = self._answers.get(timeout=_LISTEN_S)
                if number == question.number:
                    return confirmed
