"""What the classifier and the regressor share: the rig, the fit's run, reading and saving."""

import contextlib
import copy
import dataclasses
import logging
import weakref
from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from controller.estimator import parameters, scikit
from controller.estimator.nodes import Draft, Nodes, best_placed, given_nodes
from controller.estimator.training_set import Features, feature_number, refuse_overloads
from controller.messages.wording import listed
from controller.notebook.progress import notebook_progress
from controller.planning.planner import plan
from controller.records import layout
from controller.resuming.inference import respond
from controller.resuming.resume import NetworkChangedError
from controller.session import Session
from controller.tasks.data.dataset import Dataset
from controller.tasks.outputs import common_shares
from controller.tasks.task import Task
from controller.tasks.values import checked_volts
from controller.tasks.volts import Units
from controller.training.callbacks import checked_callbacks
from controller.training.fingerprint import Fingerprint
from controller.training.preparing import prepare_run
from controller.training.supervisor import Supervisor
from controller.training.training import Training
from drivers.endings.owners import owners
from drivers.errors import InputError
from drivers.files.paths import fixed_path
from drivers.files.values import whole_number
from drivers.ports import Floats, Mask
from drivers.spec.network import Network
from drivers.spec.rig_file import RigSpec, load_rig

_READOUTS = ("network", "weights")
#: The network's answers to this many rows are kept, to tell later if it has changed.
_FINGERPRINT_ROWS = 3

#: The users' own sessions that estimators were fitted on. A saved copy has lost its session, but
#: must still go through it while that holds the instruments.
_lent_sessions: "weakref.WeakSet[Session]" = weakref.WeakSet()


class TwinEstimator(scikit.BaseEstimator):  # type: ignore[misc]
    """A twin network as a scikit-learn estimator. Each subclass stores its own parameters."""

    # Users pickle fitted estimators, so even the private attributes must keep their names. Those
    # that an earlier release's pickle lacks have their defaults here.
    extrapolate: bool = True
    #: The seed that made a simulated board, which is the session's own if the user gave one.
    _board_seed: int
    #: What such a session had locked.
    _locks: frozenset[str] = frozenset()
    #: What the bench's offsets add to each output. It counts where outputs span few volts.
    _offset_volts: Floats | float = 0.0

    def output_volts(self, X: Any) -> Floats:
        """Return the voltages of `outputs_`, with a row for each row of X.

        Args:
            X: The features, with a row for each example.
        """
        return self._outputs(self._input_volts(X))

    def outside_range(self, X: Any) -> Mask:
        """Say of each row whether a feature in use lies outside the range of the training rows.

        The answer to such a row is an extrapolation. No rig is touched.

        Args:
            X: The features, with a row for each example.
        """
        rows = self._new_rows(X)
        is_outside: Mask = np.any(list(self._units().outside(rows).values()), axis=0)
        return is_outside

    def __sklearn_is_fitted__(self) -> bool:
        return getattr(self, "_fitted", False)

    def __sklearn_clone__(self) -> Self:
        """Return an unfitted copy. It shares what cannot be copied, such as an open session."""
        given = self.get_params(deep=False)
        for name, value in given.items():
            if not isinstance(value, Session) and parameters.can_be_pickled(value):
                given[name] = copy.deepcopy(value)
        return type(self)(**given)

    def __getstate__(self) -> dict[str, Any]:
        """Return what pickle saves. The description of a rig takes the place of its session."""
        state = dict(super().__getstate__())
        if isinstance(self.rig, Session):
            state["rig"] = self.rig.rig.spec
        for name in self.get_params(deep=False):
            state[name] = parameters.savable(state[name])
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Load a pickle, even one from an earlier release.

        Each network is built anew from its edges, because its private tables may have changed.
        """
        super().__setstate__(state)
        for name, value in state.items():
            if isinstance(value, RigSpec):
                network = Network(value.network.edges, value.network.positions)
                setattr(self, name, dataclasses.replace(value, network=network))
        if "task_" in state and "_columns" not in state:
            self._columns = {name: feature_number(name) for name in state["task_"].data.columns}
            self._board_seed = self._seed

    # Fitting. Everything is checked before the boards are wiped.

    def _begin_fit(self, X: Any, y: Any, **checks: Any) -> tuple[Features, Any]:
        """Check the data with scikit-learn's `checks`, and settle the rig and the seed."""
        self._fitted = False  # If this fit fails, the last one may no longer be on the boards.
        with _naming_columns(X):
            values, y = scikit.validate_data(self, X, y, dtype=np.float64, **checks)
        refuse_overloads(values, "X", self._given_names())
        parameters.check_choice("readout", self.readout, _READOUTS)
        if isinstance(self.rig, Session):
            self._spec = self.rig.rig.spec
        else:
            self._spec = load_rig(self.rig)
        self._seed: int = parameters.seed_from(self.random_state)
        self._training_options()  # A mistake in them is refused before the search for nodes.
        return Features.of(values, self._given_names()), y

    def _given_names(self) -> list[str] | None:
        """Return the names of X's columns, if it had any."""
        if hasattr(self, "feature_names_in_"):
            return list(self.feature_names_in_)
        return None

    def _given_nodes(self) -> Nodes:
        inputs = parameters.node_list("inputs", self.inputs)
        outputs = parameters.node_list("outputs", self.outputs)
        stated = parameters.dictionary("fixed", self.fixed, example='{"B": 0.0}')
        fixed = {node: checked_volts(volts, f"fixed.{node}") for node, volts in stated.items()}
        return given_nodes(self._spec.network, inputs, outputs, fixed)

    def _use_features(self, features: Features, used: list[int]) -> Features:
        """Return the features at these places, and tell the user of any that are left out."""
        self.features_used_ = np.isin(np.arange(len(features.names)), used)
        self._columns = {features.names[place]: place for place in used}
        names = self._given_names() or features.names
        left_out = [name for place, name in enumerate(names) if place not in used]
        if left_out:
            logging.getLogger("twinrig").warning(
                "X: left out what adds least, since %s has too few nodes: %s",
                self._spec.name,
                listed(map(repr, left_out)),
            )
        return Features(features.values[:, used], list(self._columns))

    def _placed(self, task: Task, draft: Draft) -> Task:
        """Return the task with all that the user left open chosen by the planner."""
        placements = whole_number("placements", self.placements, least=0)
        if draft.confinement is not None:
            task = best_placed(task, self._spec, draft.confinement, self._seed)
        if placements > 0:
            task = plan(task, rig=self._spec, seed=self._seed, placements=placements).task
        return task

    def _train(self, task: Task) -> None:
        """Wipe the boards, train them on the task, and keep all that predicting will need."""
        options = self._training_options()
        callbacks = checked_callbacks(options.pop("callbacks", None))
        check = options.pop("check", True)
        runs = None
        some_folder = None
        if self.runs is not None:
            runs = fixed_path(self.runs, "runs")
            some_folder = runs / "new"  # Each run gets a new folder, so any name serves to check.
        prepare_run(task, self._spec, out=some_folder, **options)

        self._board_seed = self._seed
        self._locks = frozenset()
        if isinstance(self.rig, Session):
            self._board_seed = self.rig.seed
            self._locks = frozenset(self.rig.rig.resources)
            _lent_sessions.add(self.rig)

        with self._session() as session:
            session.reset()
            out = None
            if runs is not None:
                out = layout.claim_folder(task.name, runs)
            training = session.start(task, out=out, record=out is not None, check=check, **options)
            self.run_ = training.run(callbacks)
            self._measure(training)
            session.rig.make_safe()
            self._board = session.rig.dump_state()
        self.task_ = task
        self.inputs_ = training.inputs
        self.outputs_ = training.outputs
        self._fitted = True

    def _measure(self, training: Training) -> None:
        """Read the trained network's weights, and a few answers by which to recognise it."""
        supervisor = training.supervisor
        self._method = training.settings.method
        self.weights_ = supervisor.weights()
        rows = self._typical_rows(training)[:_FINGERPRINT_ROWS]
        answers = supervisor.confirmed_probe(rows)
        self._answers = Fingerprint(rows, answers)
        self._offset_volts = (answers - rows @ self.weights_).mean(axis=0)

    def _typical_rows(self, training: Training) -> Floats:
        """Return rows of input voltages like those that were trained on."""
        return training.examples.test_inputs

    def _training_options(self) -> dict[str, Any]:
        """Return the options for `Session.train`: the estimator's parameters, and its `options`."""
        own = {"seed": self._seed, "steps": self.steps, "eta": self.eta, "sampling": self.sampling}
        if self.method is not None:
            own["method"] = self.method
        others = parameters.dictionary("options", self.options, example='{"eval_every": 10}')
        for name in others:
            if name in own:
                raise InputError(
                    f"options: {name} is a parameter of the estimator; "
                    "set it there (seed as random_state)"
                )
        return {"eval_every": 0, **others, **own}

    # Predicting.

    def _units(self) -> Units:
        return Units(self.task_, self._spec.limits)

    def _new_rows(self, X: Any) -> Dataset:
        """Check X, and return it with the columns of the fitted task's data."""
        scikit.check_is_fitted(self)
        with _naming_columns(X):
            values = scikit.validate_data(self, X, dtype=np.float64, reset=False)
        refuse_overloads(values, "X", self._given_names())
        fitted = self.task_.data
        assert fitted is not None
        columns = {name: values[:, place] for name, place in self._columns.items()}
        return dataclasses.replace(fitted, columns=columns, lines=list(range(len(values))))

    def _input_volts(self, X: Any) -> Floats:
        """Scale rows of features to the inputs' voltages, just as the training rows were scaled."""
        rows = self._new_rows(X)
        units = self._units()
        if not self.extrapolate:
            _refuse_outside(rows, units)
        return units.input_volts(rows)

    def _outputs(self, volts: Floats) -> Floats:
        """Return the output voltages for these rows of inputs, by the chosen `readout`."""
        parameters.check_choice("readout", self.readout, _READOUTS)
        if self.readout == "weights":
            return volts @ self.weights_ + self._offset_volts

        with self._session(self._board) as session, notebook_progress() as progress:
            supervisor = Supervisor(session.rig, self.inputs_, self.outputs_, self._method)
            probe = supervisor.confirmed_probe
            miss_volts, allowed_volts = self._answers.compare(probe)
            if miss_volts > allowed_volts:
                raise NetworkChangedError(
                    f"{self._spec.name}: the network is {miss_volts:.3f} V from how it answered "
                    f"after this fit, where {allowed_volts:.3f} V is allowed. "
                    "The boards have lost power, or were trained since.",
                    'Fit it again, or set readout="weights" '
                    "to compute the answers that it gave then",
                )
            return respond(probe, volts, self._spec, progress, common_shares(self.outputs_))

    @contextlib.contextmanager
    def _session(self, board: dict[str, Any] | None = None) -> Iterator[Session]:
        """Give a session, and leave its rig safe afterwards. The user's own session stays open.

        A simulated board is made anew with each session, and is given back the state in `board`.
        A bench that lives on keeps its own state.
        """
        lent = self._users_session()
        if lent is None:
            patched = self.patched or board is not None  # A simulated board keeps its cables.
            with Session.open(self._spec, seed=self._board_seed, patched=patched) as session:
                session.rig.load_state(board)
                yield session
            return
        if lent.training is not None and lent.training.result is None:
            name = lent.training.task.name
            raise InputError(f"{name} is still being trained; finish that run first")
        try:
            yield lent
        finally:
            lent.rig.make_safe()

    def _users_session(self) -> Session | None:
        """Return the session that is the `rig`, or that was so before saving and still holds it."""
        if isinstance(self.rig, Session):
            return self.rig
        for session in _lent_sessions:
            is_open = any(owner.rig is session.rig for owner in owners)
            if is_open and self._locks.intersection(session.rig.resources):
                return session
        return None


@contextlib.contextmanager
def _naming_columns(X: Any) -> Iterator[None]:
    """Say in which column of a DataFrame scikit-learn met what it refuses, since it does not."""
    try:
        yield
    except (ValueError, TypeError) as error:
        for name in getattr(X, "columns", ()):
            problem = _problem_with(X[name])
            if problem and "feature names" not in str(error):
                raise InputError(f"X: column {name!r:.60} {problem}") from error
        raise


def _problem_with(column: Any) -> str:
    """Return why a DataFrame's column cannot be a feature, or "" if it can."""
    if np.asarray(column).dtype.kind in "mM":
        return "holds dates or durations; leave it out, or convert it to numbers such as seconds"
    try:
        values = np.asarray(column, dtype=float)
    except (ValueError, TypeError):
        return "holds something other than numbers; leave it out, or encode it as numbers"
    gaps = np.flatnonzero(~np.isfinite(values))
    if len(gaps):
        return f"is NaN or infinite in row {gaps[0]}, counting from 0; leave that out, or impute it"
    return ""


def _refuse_outside(rows: Dataset, units: Units) -> None:
    for name, is_outside in units.outside(rows).items():
        if is_outside.any():
            row = int(is_outside.argmax())
            scale = units.inputs[name]
            raise InputError(
                f"X: column {name!r} is {rows.columns[name][row]:g} in row {row}, outside the "
                f"training rows' {scale.least:g} to {scale.greatest:g}; leave out the rows that "
                "outside_range marks, or set extrapolate=True"
            )
