"""`TwinClassifier`. docs/notebooks.md is its guide."""

import contextlib
import copy
import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from controller.estimator import scikit
from controller.estimator.nodes import Rows, choose_nodes
from controller.estimator.training_set import feature_number, refuse_overloads, task_for
from controller.messages.wording import listed
from controller.notebook.progress import notebook_progress
from controller.planning.planner import plan
from controller.records import layout
from controller.resuming.inference import respond
from controller.resuming.resume import NetworkChangedError
from controller.session import Session
from controller.tasks.checks import check_task
from controller.tasks.data.labels import MAX_CLASSES
from controller.tasks.examples.classification import Classification, nearest_class
from controller.tasks.outputs import common_shares
from controller.tasks.tables import ClassificationTable, checked_volts
from controller.tasks.task import Task
from controller.tasks.volts import input_volts
from controller.training.edge_tracker import check_tracking
from controller.training.fingerprint import Fingerprint
from controller.training.settings import settings_for
from controller.training.supervisor import Supervisor
from drivers.errors import InputError
from drivers.files.paths import PathLike, fixed_path
from drivers.files.values import plain_value, whole_number
from drivers.ports import Floats
from drivers.spec.rig_file import RigLike, load_rig

_READOUTS = ("network", "weights")


class TwinClassifier(scikit.ClassifierMixin, scikit.BaseEstimator):  # type: ignore[misc]
    """A twin network as a scikit-learn classifier. Each `fit` power-cycles the boards and trains them afresh.

    Parameters
    ----------
    rig : a built-in name, a path, a dictionary, a RigSpec or an open Session; by default TWINRIG_RIG, or else sim16.
    inputs, outputs : one node for each feature, and the nodes to read. By default they are chosen to suit the rows.
        An output may be a pair, such as "H-B".
    positive : one of two classes, to be told from the other by a positive voltage on the one pair in `outputs`.
    fixed : further inputs that stay at one voltage, as {node: volts}.
    placements : if above 0, this many placements are tried in simulation first, and the best is used.
    steps, eta, method, sampling : as for `Session.train`. By default the method decides the sampling.
    options : a dictionary of any other options of `Session.train`.
    readout : "network" applies each row to the rig. "weights" computes the answers from `weights_`, with no rig.
    runs : a folder in which each fit is recorded. By default none is.
    patched : whether a manual patch is made already.
    random_state : fixes the order of the examples, and a simulated board.
    """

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
        """Train the network on every row. All that the boards had learned before is lost."""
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
        self._spec = self.rig.rig.spec if isinstance(self.rig, Session) else load_rig(self.rig)
        self._seed = _seed(self.random_state)
        task = self._task(features, labels)
        given = {
            "seed": self._seed,
            "steps": self.steps,
            "eta": self.eta,
            "sampling": self.sampling,
        }
        given |= {} if self.method is None else {"method": self.method}
        options = {
            "eval_every": 0,
            **(_dictionary("options", self.options, '{"eval_every": 10}') or {}),
        }
        for name in options.keys() & given:
            raise InputError(
                f"options: {name} is a parameter of the estimator; set it there (seed as random_state)"
            )
        options |= given
        # All is checked before the boards are wiped.
        check_task(task, self._spec)
        check_tracking(self._spec, settings_for(task, self._spec, **options))
        runs = None if self.runs is None else fixed_path(self.runs, "runs")
        if runs is not None:
            layout.check_vacant(runs / "new")

        with self._session() as session:
            session.reset()
            out = runs and layout.claim_folder(task.name, runs)
            training = session.start(task, out=out, record=out is not None, **options)
            self.run_ = training.run()
            self.task_ = task
            assert isinstance(training.examples, Classification)
            self._means = training.examples.means
            self._method = training.settings.method
            self._signs = _class_signs(task, training.classes)
            weights = training.supervisor.weights()
            self._answers = Fingerprint(self._means[:3], training.supervisor.probe(self._means[:3]))
            session.rig.make_safe()
            self._board = session.rig.dump_state()
        self.inputs_ = training.inputs
        self.outputs_ = training.outputs
        self.weights_ = weights
        self._fitted = True
        return self

    def predict(self, X: Any) -> NDArray[Any]:
        """Each row's class: the one whose mean training row gives the nearest output voltages, or the sign's."""
        outputs, responses = self._compare(X)
        return self.classes_[nearest_class(outputs, responses)]

    def decision_function(self, X: Any) -> Floats:
        """Minus the squared distance to each class's response, in V². For two, the second's less the first's."""
        outputs, responses = self._compare(X)
        scores = np.column_stack(
            [-((outputs - response) ** 2).sum(axis=1) for response in responses]
        )
        return scores[:, 1] - scores[:, 0] if len(responses) == 2 else scores

    def output_volts(self, X: Any) -> Floats:
        """The voltages of `outputs_`, with a row for each row of X."""
        return self._respond(X)[0]

    def __sklearn_is_fitted__(self) -> bool:
        return getattr(self, "_fitted", False)

    def __sklearn_clone__(self) -> Self:
        """Clones share an open session, which cannot be copied."""
        parameters = self.get_params(deep=False)
        shared = {"rig": parameters.pop("rig")} if isinstance(self.rig, Session) else {}
        return type(self)(**shared, **copy.deepcopy(parameters))

    def _task(self, features: Floats, labels: NDArray[np.intp]) -> Task:
        spec = self._spec
        count = features.shape[1]
        inputs, outputs = (_nodes(key, getattr(self, key)) for key in ("inputs", "outputs"))
        held = _dictionary("fixed", self.fixed, '{"B": 0.0}') or {}
        fixed = {node: checked_volts(volts, f"fixed.{node}") for node, volts in held.items()}
        classes = list(self.classes_)
        seed = self._seed
        positive = _class_number(self.positive, classes)
        nodes = choose_nodes(
            spec, Rows(features, labels, positive), inputs, outputs, fixed, self._seed
        )
        names = getattr(self, "feature_names_in_", ["feature"] * count)
        middle_volts = (spec.limits.min_volts + spec.limits.max_volts) / 2
        task = task_for(
            features,
            labels,
            classes,
            names,
            nodes,
            middle_volts=middle_volts,
            seed=seed,
            positive=positive,
        )
        if placements := whole_number("placements", self.placements, least=0):
            task = plan(task, rig=spec, seed=self._seed, placements=placements).task
        return task

    def _compare(self, X: Any) -> tuple[Floats, Floats]:
        """The outputs for each row, and those that stand for each class."""
        outputs, responses = self._respond(X)
        return outputs, responses if self._signs is None else self._signs

    def _respond(self, X: Any) -> tuple[Floats, Floats]:
        """The outputs for each row, and for each class's mean training row."""
        scikit.check_is_fitted(self)
        features = scikit.validate_data(self, X, dtype=np.float64, reset=False)
        refuse_overloads(features)
        self._check_readout()
        assert self.task_.data is not None
        columns = {name: features[:, feature_number(name)] for name in self.task_.data.columns}
        data = dataclasses.replace(
            self.task_.data, columns=columns, lines=list(range(len(features)))
        )
        volts = input_volts(self.task_, self._spec.limits, data)
        if self.readout == "weights":
            return volts @ self.weights_, self._means @ self.weights_
        with self._session() as session, notebook_progress() as progress:
            if not isinstance(self.rig, Session):
                session.rig.load_state(self._board)  # A bench that lives on keeps its own state.
            probe = Supervisor(session.rig, self.inputs_, self.outputs_, self._method).probe
            miss_volts, allowed_volts = self._answers.compare(probe)
            if miss_volts > allowed_volts:
                raise NetworkChangedError(
                    f"{self._spec.name}: the network is {miss_volts:.3f} V from how it answered after this fit, "
                    f"where {allowed_volts:.3f} V is allowed. The boards have lost power, or were trained since.",
                    'Fit it again, or set readout="weights" to compute the answers that it gave then',
                )
            responses = probe(self._means)
            return respond(
                probe, volts, self._spec, progress, common_shares(self.outputs_)
            ), responses

    def _check_readout(self) -> None:
        if self.readout not in _READOUTS:
            raise InputError(
                f"readout: {self.readout!r:.60} is not known; choose from {', '.join(_READOUTS)}"
            )

    @contextlib.contextmanager
    def _session(self) -> Iterator[Session]:
        """The rig is left safe after every call, and is let go of unless the user holds it."""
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
    if positive is None:
        return None
    if not np.isscalar(positive) or positive not in classes:
        raise InputError(
            f"positive: {positive!r:.60} is not a class of y; choose from {listed(map(str, classes))}"
        )
    return classes.index(positive)


def _class_signs(task: Task, classes: Sequence[str]) -> Floats | None:
    """Where a sign tells the classes, they stand at ±1 V, which puts the border between them at zero."""
    assert isinstance(task.table, ClassificationTable) and task.data is not None
    if (positive := task.table.positive_class(task.data)) is None:
        return None
    return np.array([[1.0 if name == positive else -1.0] for name in classes])


def _dictionary(key: str, given: Any, example: str) -> dict[str, Any] | None:
    if not isinstance(table := plain_value(given, under=key), dict | None):
        raise InputError(f"{key}: is {given!r:.60}; give a dictionary, such as {example}")
    return table


def _nodes(key: str, given: Any) -> list[str] | None:
    nodes = plain_value(given, under=key)
    if nodes is not None and (not isinstance(nodes, list) or not nodes):
        raise InputError(f'{key}: is {given!r:.60}; give a list of nodes, such as ["A", "B"]')
    return nodes


def _seed(random_state: Any) -> int:
    if random_state is None or isinstance(random_state, np.random.RandomState):
        return int(scikit.check_random_state(random_state).randint(2**31))
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31))
    return whole_number("random_state", random_state, least=0)
