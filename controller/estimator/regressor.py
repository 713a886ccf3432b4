"""A twin network as a scikit-learn regressor. docs/notebooks.md is its guide."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self

import numpy as np

from controller.estimator import scikit
from controller.estimator.base import TwinEstimator
from controller.estimator.nodes import draft_for_regression
from controller.estimator.training_set import Features, refuse_overloads, regression_task
from controller.session import Session
from drivers.errors import InputError
from drivers.files.paths import PathLike
from drivers.ports import Floats
from drivers.spec.rig_file import RigLike


class TwinRegressor(scikit.RegressorMixin, TwinEstimator):  # type: ignore[misc]
    """A twin network as a scikit-learn regressor. X and y are in their own units.

    Each `fit` power-cycles the boards and trains them afresh. It scales every column by the rows
    that it is given, and chooses which features to invert and the span of volts for each target.

    Args:
        rig: A built-in name, a path, a dictionary, a `RigSpec` or an open `Session`. By default it
            is the rig that TWINRIG_RIG names, or else sim16.
        inputs: One node for each feature. By default they are chosen to suit the rows, and if the
            rig has too few nodes, so are the features.
        outputs: For each column of y, a node or a pair such as "H-B". By default they are chosen
            to suit the rows.
        fixed: Further inputs that stay at one voltage, as {node: volts}. If you name neither these
            nor the outputs, inputs at the rig's limits are added where they help.
        placements: If above 0, this many placements are trained in simulation first, and the best
            is used. That may move any node, even one that you named.
        steps: The most training steps to make.
        eta: The nudge, as for `Session.train`.
        method: The training method, as for `Session.train`. By default it is "best".
        sampling: How the rows are drawn, as for `Session.train`. By default the method decides.
        options: A dictionary of any other options of `Session.train`.
        readout: "network" applies each row to the rig. "weights" computes the answers from
            `weights_`, and needs no rig.
        extrapolate: Whether to answer a row that is `outside_range`. If not, it is refused.
        runs: A folder in which each fit is recorded. By default none is recorded.
        patched: Whether the cables of a rig that is patched by hand are in place already.
        random_state: Fixes the choice of nodes, the order of the examples, and a simulated board.
    """

    def __init__(
        self,
        rig: RigLike | Session | None = None,
        *,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
        fixed: Mapping[str, float] | None = None,
        placements: int = 0,
        steps: int = 600,
        eta: float = 0.2,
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
        self.fixed = fixed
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
            y: Each row's target, or a column for each of several targets.

        Raises:
            InputError: The data or a parameter does not suit. The boards are then left as they are.
        """
        features, values = self._begin_fit(X, y, multi_output=True, ensure_min_samples=2)
        targets = _targets(y, values)
        self._y_is_flat = values.ndim == 1

        draft = draft_for_regression(
            self._spec, self._given_nodes(), features.values, targets.values
        )
        features = self._use_features(features, draft.features)
        task = regression_task(features, targets, draft.nodes, self._spec.limits, seed=self._seed)
        self._train(self._placed(task, draft))
        return self

    def predict(self, X: Any) -> Floats:
        """Return each row's target in the units of y, with a column for each if y had columns.

        Args:
            X: The features, with a row for each example.

        Raises:
            NetworkChangedError: The boards have lost power or been trained since the fit.
        """
        outputs = self.output_volts(X)
        columns = list(self._units().in_units(outputs).values())
        if self._y_is_flat:
            return columns[0]
        return np.column_stack(columns)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


def _targets(y: Any, checked: Any) -> Features:
    """Return the `checked` values of y as columns under y's own names, or refuse them."""
    try:
        values = np.asarray(checked, dtype=float).reshape(len(checked), -1)
    except (ValueError, TypeError):
        raise InputError(
            "y: holds something other than numbers; for classes, use TwinClassifier"
        ) from None

    names = [f"y{number}" for number in range(values.shape[1])]
    if hasattr(y, "columns"):
        names = list(map(str, y.columns))
    elif values.shape[1] == 1:
        names = [str(getattr(y, "name", None) or "y")]
    refuse_overloads(values, "y", names)
    for name, column in zip(names, values.T, strict=True):
        if not np.isfinite(column).all():
            raise InputError(f"y: column {name!r:.60} has NaN or infinity; leave those rows out")
        if np.ptp(column) == 0:
            raise InputError(
                f"y: column {name!r:.60} is {column[0]:g} in every row; give a target that varies"
            )
    return Features.of(values, names)
