"""A twin network as a scikit-learn classifier. docs/notebooks.md is its guide."""

import contextlib
import copy
import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from controller.estimator import scikit
from controller.estimator.nodes import Nodes, best_placed, draft_nodes, given_nodes
from controller.estimator.training_set import feature_number, refuse_overloads, task_for
from controller.messages.wording import listed
from controller.notebook.progress import notebook_progress
from controller.planning.planner import plan
from controller.records import layout
from controller.resuming.inference import respond
from controller.resuming.resume import NetworkChangedError
from controller.session import Session
from controller.tasks.data.labels import MAX_CLASSES
from controller.tasks.examples.classification import Classification, nearest_class
from controller.tasks.outputs import common_shares
from controller.tasks.tables import ClassificationTable, checked_volts
from controller.tasks.task import Task
from controller.tasks.volts import input_volts
from controller.training.fingerprint import Fingerprint
from controller.training.preparing import prepare_run
from controller.training.supervisor import Supervisor
from drivers.errors import InputError
from drivers.files.paths import PathLike, fixed_path
from drivers.files.values import plain_value, whole_number
from drivers.ports import Floats
from drivers.spec.network import Network
from drivers.spec.rig_file import RigLike, RigSpec, load_rig

_READOUTS = ("network", "weights")
#: The network's answers to this many classes' mean rows are kept, to tell later if it has changed.
_FINGERPRINT_ROWS = 3


class TwinClassifier(scikit.ClassifierMixin, scikit.BaseEstimator):  # type: ignore[misc]
    """A twin network as a scikit-learn classifier.

    Each `fit` power-cycles the boards and trains them afresh.

    Args:
        rig: A built-in name, a path, a dictionary, a `RigSpec` or an open `Session`. By default it
            is the rig that TWINRIG_RIG names, or else sim16.
        inputs: One node for each feature. By default they are chosen to suit the rows.
        outputs: The nodes to read, each of which may be a pair such as "H-B". By default they are
            chosen to suit the rows.
        positive: One of two classes, to be told from the other by a positive voltage on the one
            pair in `outputs`.
        fixed: Further inputs that stay at one voltage, as {node: volts}.
        placements: If above 0, this many placements are trained in simulation first, and the best
            is used. That may move any node, even one that you named.
        steps: How many training steps to make.
        eta: The nudge, as for `Session.train`.
        method: The training method, as for `Session.train`.
        sampling: How the rows are drawn, as for `Session.train`. By default the method decides.
        options: A dictionary of any other options of `Session.train`.
        readout: "network" applies each row to the rig. "weights" computes the answers from
            `weights_`, and needs no rig.
        runs: A folder in which each fit is recorded. By default none is recorded.
        patched: Whether the cables of a rig that is patched by hand are in place already.
        random_state: Fixes the choice of nodes, the order of the examples, and a simulated board.
    """

    # Users pickle fitted estimators, so even the private attributes must keep their names.

    def __init__(
        self,
        rig: RigLike | Session | None = None,
        *,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
        positive: Any = None,
        fixed: Mapping[str, float] | None = None,
        placements: int = 0,
        steps: int = 900,
        eta: float = 0.1,
        method: str | None = None,
        sampling: str | None = None,
        options: Mapping[str, Any] | None = None,
        readout: Literal["network", "weights"] = "network",
        runs: PathLike | None = None,
        patched: bool = False,
        random_state: Any = 0,
    ) -> None:
        self.rig = rig
        self.inputs = inputs
        self.outputs = outputs
        self.positive = positive
        self.fixed = fixed
        self.placements = placements
        self.steps = steps
        self.eta = eta
        self.method = method
        self.sampling = sampling
        self.options = options
        self.readout = readout
        self.runs = runs
        self.patched = patched
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Train the network on every row, and return the estimator.

        All that the boards had learned before is lost.

        Args:
            X: The features, with a row for each example.
            y: Each row's class.

        Raises:
            InputError: The data or a parameter does not suit. The boards are then left as they are.
        """
        self._fitted = False  # If this fit fails, the last one may no longer be on the boards.
        features, y = scikit.validate_data(self, X, y, dtype=np.float64)
        scikit.check_classification_targets(y)
        refuse_overloads(features)
        self.classes_, labels = np.unique(y, return_inverse=True)
        if not 2 <= len(self.classes_) <= MAX_CLASSES:
            raise InputError(
                f"y: holds {len(self.classes_):,} class(es); give between 2 and {MAX_CLASSES}"
            )
        self._check_readout()
        if isinstance(self.rig, Session):
            self._spec = self.rig.rig.spec
        else:
            self._spec = load_rig(self.rig)
        self._seed = _seed(self.random_state)

        # Everything is checked before the boards are wiped.
        task = self._task(features, labels)
        options = self._training_options()
        runs = None
        some_folder = None
        if self.runs is not None:
            runs = fixed_path(self.runs, "runs")
            some_folder = runs / "new"  # Each run gets a new folder, so any name serves to check.
        prepare_run(task, self._spec, out=some_folder, **options)

        with self._session() as session:
            session.reset()
            out = None
            if runs is not None:
                out = layout.claim_folder(task.name, runs)
            training = session.start(task, out=out, record=out is not None, **options)
            self.run_ = training.run()
            self.task_ = task
            assert isinstance(training.examples, Classification)
            self._means = training.examples.means
            self._method = training.settings.method
            self._signs = _class_signs(task, training.classes)
            weights = training.supervisor.weights()
            probed = self._means[:_FINGERPRINT_ROWS]
            self._answers = Fingerprint(probed, training.supervisor.confirmed_probe(probed))
            session.rig.make_safe()
            self._board = session.rig.dump_state()
        self.inputs_ = training.inputs
        self.outputs_ = training.outputs
        self.weights_ = weights
        self._fitted = True
        return self

    def predict(self, X: Any) -> NDArray[Any]:
        """Return each row's class.

        That is the class whose mean training row gives the nearest output voltages. With a
        `positive` class, the sign of the output decides instead.

        Args:
            X: The features, with a row for each example.

        Raises:
            NetworkChangedError: The boards have lost power or been trained since the fit.
        """
        outputs, responses = self._outputs_and_responses(X)
        return self.classes_[nearest_class(outputs, responses)]

    def decision_function(self, X: Any) -> Floats:
        """Return each row's score for each class, where a higher score is a better match.

        Args:
            X: The features, with a row for each example.

        Returns:
            Minus the squared distance from the outputs to each class's response, in V². With two
            classes there is one number for each row: the second class's score less the first's.
        """
        outputs, responses = self._outputs_and_responses(X)
        distances = [((outputs - response) ** 2).sum(axis=1) for response in responses]
        scores = -np.column_stack(distances)
        if len(responses) == 2:
            return scores[:, 1] - scores[:, 0]
        return scores

    def output_volts(self, X: Any) -> Floats:
        """Return the voltages of `outputs_`, with a row for each row of X.

        Args:
            X: The features, with a row for each example.
        """
        outputs, _ = self._outputs_and_responses(X)
        return outputs

    def __sklearn_is_fitted__(self) -> bool:
        return getattr(self, "_fitted", False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Load a pickle, even one from an earlier release.

        Each network is built anew from its edges, because its private tables may have changed.
        """
        super().__setstate__(state)
        for name, value in state.items():
            if isinstance(value, RigSpec):
                network = Network(value.network.edges, value.network.positions)
                setattr(self, name, dataclasses.replace(value, network=network))

    def __sklearn_clone__(self) -> Self:
        """Return an unfitted copy. It shares an open session, because that cannot be copied."""
        parameters = self.get_params(deep=False)
        shared = {}
        if isinstance(self.rig, Session):
            shared["rig"] = parameters.pop("rig")
        return type(self)(**shared, **copy.deepcopy(parameters))

    def _task(self, features: Floats, labels: NDArray[np.intp]) -> Task:
        """Return the task that trains on these rows, with a node chosen for every role."""
        spec = self._spec
        feature_count = features.shape[1]
        classes = list(self.classes_)
        given = self._given_nodes()
        positive = _class_number(self.positive, classes)
        draft = draft_nodes(spec, given, feature_count, len(classes))
        task = task_for(
            features,
            labels,
            classes,
            getattr(self, "feature_names_in_", ["feature"] * feature_count),
            draft.nodes,
            middle_volts=(spec.limits.min_volts + spec.limits.max_volts) / 2,
            seed=self._seed,
            positive=positive,
        )
        if draft.confinement is not None:
            task = best_placed(task, spec, draft.confinement, self._seed)

        placements = whole_number("placements", self.placements, least=0)
        if placements > 0:
            task = task.replace(teach="means")  # Rows are classed by the nearest response.
            task = plan(task, rig=spec, seed=self._seed, placements=placements).task
        return task

    def _given_nodes(self) -> Nodes:
        inputs = _node_list("inputs", self.inputs)
        outputs = _node_list("outputs", self.outputs)
        stated = _dictionary("fixed", self.fixed, example='{"B": 0.0}')
        fixed = {node: checked_volts(volts, f"fixed.{node}") for node, volts in stated.items()}
        return given_nodes(self._spec.network, inputs, outputs, fixed)

    def _training_options(self) -> dict[str, Any]:
        """Return the options for `Session.start`: the estimator's parameters, and its `options`."""
        parameters = {
            "seed": self._seed,
            "steps": self.steps,
            "eta": self.eta,
            "sampling": self.sampling,
        }
        if self.method is not None:
            parameters["method"] = self.method
        others = _dictionary("options", self.options, example='{"eval_every": 10}')
        for name in others:
            if name in parameters:
                raise InputError(
                    f"options: {name} is a parameter of the estimator; "
                    "set it there (seed as random_state)"
                )
        return {"eval_every": 0, **others, **parameters}

    def _outputs_and_responses(self, X: Any) -> tuple[Floats, Floats]:
        """Return the output voltages for each row of X, and those that stand for each class."""
        scikit.check_is_fitted(self)
        features = scikit.validate_data(self, X, dtype=np.float64, reset=False)
        refuse_overloads(features)
        self._check_readout()

        volts = self._input_volts(features)
        if self.readout == "weights":
            outputs = volts @ self.weights_
            responses = self._means @ self.weights_
        else:
            outputs, responses = self._read_network(volts)
        if self._signs is not None:
            responses = self._signs
        return outputs, responses

    def _input_volts(self, features: Floats) -> Floats:
        """Scale rows of features to the inputs' voltages, just as the training rows were scaled."""
        fitted_data = self.task_.data
        assert fitted_data is not None
        columns = {name: features[:, feature_number(name)] for name in fitted_data.columns}
        data = dataclasses.replace(fitted_data, columns=columns, lines=list(range(len(features))))
        return input_volts(self.task_, self._spec.limits, data)

    def _read_network(self, volts: Floats) -> tuple[Floats, Floats]:
        """Read the rig's outputs for these rows of inputs, and for each class's mean row."""
        with self._session() as session, notebook_progress() as progress:
            if not isinstance(self.rig, Session):
                # A simulated board is made anew with each session, and is given back its training
                # here. A bench that lives on keeps its own state.
                session.rig.load_state(self._board)
            probe = Supervisor(
                session.rig, self.inputs_, self.outputs_, self._method
            ).confirmed_probe
            miss_volts, allowed_volts = self._answers.compare(probe)
            if miss_volts > allowed_volts:
                raise NetworkChangedError(
                    f"{self._spec.name}: the network is {miss_volts:.3f} V from how it answered "
                    f"after this fit, where {allowed_volts:.3f} V is allowed. "
                    "The boards have lost power, or were trained since.",
                    'Fit it again, or set readout="weights" '
                    "to compute the answers that it gave then",
                )
            responses = probe(self._means)
            common = common_shares(self.outputs_)
            outputs = respond(probe, volts, self._spec, progress, common)
            return outputs, responses

    def _check_readout(self) -> None:
        if self.readout not in _READOUTS:
            raise InputError(
                f"readout: {self.readout!r:.60} is not known; choose from {', '.join(_READOUTS)}"
            )

    @contextlib.contextmanager
    def _session(self) -> Iterator[Session]:
        """Give a session, and leave its rig safe afterwards. The user's own session stays open."""
        if not isinstance(self.rig, Session):
            with Session.open(self._spec, seed=self._seed, patched=self.patched) as session:
                yield session
            return
        if self.rig.training is not None and self.rig.training.result is None:
            raise InputError(
                f"{self.rig.training.task.name} is still being trained; finish that run first"
            )
        try:
            yield self.rig
        finally:
            self.rig.rig.make_safe()


def _class_number(positive: Any, classes: Sequence[object]) -> int | None:
    """Return the place of the `positive` class among the classes, or None if there is none."""
    if positive is None:
        return None
    if not np.isscalar(positive) or positive not in classes:
        raise InputError(
            f"positive: {positive!r:.60} is not a class of y; "
            f"choose from {listed(map(str, classes))}"
        )
    return classes.index(positive)


def _class_signs(task: Task, classes: Sequence[str]) -> Floats | None:
    """Return the voltage that stands for each class if a sign tells them, and otherwise None.

    The two classes stand at ±1 V, which puts the border between them at zero.
    """
    assert isinstance(task.table, ClassificationTable) and task.data is not None
    positive = task.table.positive_class(task.data)
    if positive is None:
        return None
    return np.array([[1.0 if name == positive else -1.0] for name in classes])


def _dictionary(key: str, given: Any, *, example: str) -> dict[str, Any]:
    """Return the parameter `key` as a dictionary, which is empty for None, or refuse it."""
    table = plain_value(given, under=key)
    if table is None:
        return {}
    if not isinstance(table, dict):
        raise InputError(f"{key}: is {given!r:.60}; give a dictionary, such as {example}")
    return table


def _node_list(key: str, given: Any) -> list[str]:
    """Return the parameter `key` as a list of nodes, which is empty for None, or refuse it."""
    nodes = plain_value(given, under=key)
    if nodes is None:
        return []
    if not isinstance(nodes, list) or not nodes:
        raise InputError(f'{key}: is {given!r:.60}; give a list of nodes, such as ["A", "B"]')
    return nodes


def _seed(random_state: Any) -> int:
    """Return a seed for any `random_state` that scikit-learn's estimators take."""
    if random_state is None or isinstance(random_state, np.random.RandomState):
        return int(scikit.check_random_state(random_state).randint(2**31))
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31))
    return whole_number("random_state", random_state, least=0)
