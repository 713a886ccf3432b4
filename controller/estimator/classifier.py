"""A twin network as a scikit-learn classifier. docs/notebooks.md is its guide."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from controller.estimator import scikit
from controller.estimator.base import TwinEstimator
from controller.estimator.nodes import Nodes, draft_for_means, draft_for_scores
from controller.estimator.parameters import check_choice
from controller.estimator.training_set import Features, classification_task
from controller.messages.wording import listed
from controller.session import Session
from controller.tasks.baselines import LinearFit
from controller.tasks.data.labels import MAX_CLASSES
from controller.tasks.examples.classification import Classification, nearest_class
from controller.tasks.examples.scoring import Scoring
from controller.tasks.tables import MOST_CLASSES, ClassificationTable
from controller.tasks.task import Task
from controller.training.training import Training
from drivers.errors import InputError
from drivers.files.paths import PathLike
from drivers.ports import Floats, Indices
from drivers.spec.rig_file import RigLike


class TwinClassifier(scikit.ClassifierMixin, TwinEstimator):  # type: ignore[misc]
    """A twin network as a scikit-learn classifier.

    Each `fit` power-cycles the boards and trains them afresh.

    Args:
        rig: A built-in name, a path, a dictionary, a `RigSpec` or an open `Session`. By default it
            is the rig that TWINRIG_RIG names, or else sim16.
        inputs: One node for each feature. By default they are chosen to suit the rows, and if the
            rig has too few nodes, so are the features.
        outputs: The nodes to read, each of which may be a pair such as "H-B". By default they are
            chosen to suit the rows.
        positive: One of two classes, to be told from the other by a positive voltage on the one
            pair in `outputs`.
        fixed: Further inputs that stay at one voltage, as {node: volts}.
        teach: "scores" or "means", as in a task file. By default it is "means" if you name the
            inputs, the outputs or a `positive` class, and otherwise "scores".
        placements: If above 0, this many placements are trained in simulation first, and the best
            is used. That may move any node, even one that you named.
        steps: How many training steps to make.
        eta: The nudge, as for `Session.train`.
        method: The training method, as for `Session.train`. For scores the default is "best".
        sampling: How the rows are drawn, as for `Session.train`. By default the method decides.
        options: A dictionary of any other options of `Session.train`.
        readout: "network" applies each row to the rig. "weights" computes the answers from
            `weights_`, and needs no rig.
        extrapolate: Whether to answer a row that is `outside_range`. If not, it is refused.
        runs: A folder in which each fit is recorded. By default none is recorded.
        patched: Whether the cables of a rig that is patched by hand are in place already.
        random_state: Fixes the choice of nodes, the order of the examples, and a simulated board.
    """

    # An earlier release's pickle lacks these two.
    teach: Literal["means", "scores"] | None = None
    #: Takes the outputs to the classes' scores, if scores were taught.
    _read_scores: LinearFit | None = None

    def __init__(
        self,
        rig: RigLike | Session | None = None,
        *,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
        positive: Any = None,
        fixed: Mapping[str, float] | None = None,
        teach: Literal["means", "scores"] | None = None,
        placements: int = 0,
        steps: int = 900,
        eta: float = 0.1,
        method: str | None = None,
        sampling: str | None = None,
        options: Mapping[str, Any] | None = None,
        readout: Literal["network", "weights"] = "network",
        extrapolate: bool = True,
        runs: PathLike | None = None,
        patched: bool = False,
        random_state: Any = 0,
    ) -> None:
        self.rig = rig
        self.inputs = inputs
        self.outputs = outputs
        self.positive = positive
        self.fixed = fixed
        self.teach = teach
        self.placements = placements
        self.steps = steps
        self.eta = eta
        self.method = method
        self.sampling = sampling
        self.options = options
        self.readout = readout
        self.extrapolate = extrapolate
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
        if hasattr(y, "to_numpy") and np.ndim(y) == 1:
            y = y.to_numpy()  # scikit-learn would turn pandas' own integers and truths into floats.
        features, y = self._begin_fit(X, y)
        scikit.check_classification_targets(y)
        self.classes_, labels = np.unique(y, return_inverse=True)
        if not 2 <= len(self.classes_) <= MAX_CLASSES:
            raise InputError(
                f"y: holds {len(self.classes_):,} class(es); give between 2 and {MAX_CLASSES}"
            )
        self._train(self._task(features, labels))
        return self

    def predict(self, X: Any) -> NDArray[Any]:
        """Return each row's class.

        That is the class with the highest score. Where the means were taught, it is the class whose
        mean training row gives the nearest outputs, or with a `positive` class the output's sign.

        Args:
            X: The features, with a row for each example.

        Raises:
            NetworkChangedError: The boards have lost power or been trained since the fit.
        """
        if self._read_scores is not None:
            numbers = self._scores(X).argmax(axis=1)
        else:
            numbers = nearest_class(*self._outputs_and_responses(X))
        return self.classes_[numbers]

    def decision_function(self, X: Any) -> Floats:
        """Return each row's score for each class, where a higher score is a better match.

        Args:
            X: The features, with a row for each example.

        Returns:
            Where scores were taught, the logarithm of each class's odds against the first class.
            Otherwise, minus the squared distance from the outputs to each class's response, in V².
            With two classes there is one number for each row: the second's score less the first's.
        """
        scores = self._scores(X)
        if len(self.classes_) == 2:
            return scores[:, 1] - scores[:, 0]
        return scores

    def _task(self, features: Features, labels: Indices) -> Task:
        """Return the task that trains on these rows, with a node chosen for every role."""
        spec = self._spec
        classes = list(self.classes_)
        given = self._given_nodes()
        positive = _class_number(self.positive, classes)
        teach = self._what_to_teach(given)
        if teach == "scores":
            draft = draft_for_scores(spec, given, features.values, labels)
        else:
            draft = draft_for_means(spec, given, len(features.names), len(classes))
        task = classification_task(
            self._use_features(features, draft.features),
            labels,
            classes,
            draft.nodes,
            spec.limits,
            seed=self._seed,
            teach=teach,
            positive=positive,
        )
        return self._placed(task, draft)

    def _what_to_teach(self, given: Nodes) -> str:
        if self.teach is not None:
            check_choice("teach", self.teach, ("means", "scores"))
            return self.teach
        has_nodes = bool(given.inputs or given.outputs)
        if has_nodes or self.positive is not None or len(self.classes_) > MOST_CLASSES:
            return "means"
        return "scores"

    def _typical_rows(self, training: Training) -> Floats:
        assert isinstance(training.examples, Classification)
        return training.examples.means

    def _measure(self, training: Training) -> None:
        super()._measure(training)
        self._means = self._typical_rows(training)
        self._signs = _class_signs(training.task, training.classes)
        self._read_scores = None
        if isinstance(training.examples, Scoring):
            self._read_scores = training.examples.reader(training.supervisor.confirmed_probe)
        else:
            self._offset_volts = 0.0  # Rows and class means would be moved alike.

    def _scores(self, X: Any) -> Floats:
        """Return a score for each row of X and each class."""
        if self._read_scores is not None:
            scores = self._read_scores(self.output_volts(X))
            return np.column_stack([np.zeros(len(scores)), scores])
        outputs, responses = self._outputs_and_responses(X)
        return -np.column_stack([((outputs - response) ** 2).sum(axis=1) for response in responses])

    def _outputs_and_responses(self, X: Any) -> tuple[Floats, Floats]:
        """Return the output voltages for each row of X, and those that stand for each class."""
        volts = self._input_volts(X)
        answers = self._outputs(np.vstack([self._means, volts]))
        responses, outputs = np.split(answers, [len(self._means)])
        if self._signs is not None:
            responses = self._signs
        return outputs, responses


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
