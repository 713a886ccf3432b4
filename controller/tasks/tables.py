"""The keys of a task file, for each kind of task."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from controller.tasks.choices import Method, Sampling
from controller.tasks.data.classes import check_classes, stray_values, untested_classes
from controller.tasks.data.dataset import Dataset
from controller.tasks.outputs import is_pair, nodes_of
from controller.tasks.split import (
    Split,
    numbered_classes,
    split_at_random,
    split_by_class,
    split_in_proportion,
)
from controller.tasks.values import (
    Eta,
    EtaSchedule,
    Label,
    Name,
    Sources,
    Spans,
    Steps,
    Text,
    Volts,
    VoltsOrSeries,
)
from drivers.errors import InputError, nearest
from drivers.files.names import fold, fold_key
from drivers.files.tables import Table

#: The version of the task file's format.
FORMAT = 1
#: The limit on a count of steps that may stand for "never", as `sys.maxsize` does in a script.
MAX_COUNT = 2**63 - 1
#: Scores are taught for at most this many classes, as the work of a step grows with their cube.
MOST_CLASSES = 32

#: What a task can say of a node: a voltage, a list of voltages, or the name of a column of them.
VoltsSource = float | list[float] | str


def named_columns(sources: Mapping[str, VoltsSource]) -> dict[str, str]:
    """Return the column of each node that takes its voltage from the data."""
    return {node: source for node, source in sources.items() if isinstance(source, str)}


class _TaskTable(Table):
    """The keys that every kind of task has.

    The methods here suit a task that states its targets. Classification overrides them.
    """

    #: The key that names the outputs.
    output_key: ClassVar[str] = "targets"
    #: Whether the rows belong to classes, and the columns are features to be scaled into volts.
    classifies: ClassVar[bool] = False

    format: int = Field(FORMAT, ge=1)
    method: Method | None = None
    eta_schedule: EtaSchedule = Field(default_factory=list)
    #: What `twinrig plan` expects the error to be after training.
    expected_error: float | None = Field(None, ge=0)

    def output_names(self) -> list[str]:
        """Return the outputs as the file writes them."""
        return list(getattr(self, self.output_key))

    def stated_targets(self) -> Mapping[str, VoltsSource]:
        """Return each output's target. A classification task states none."""
        return getattr(self, "targets", {})

    def label_column(self) -> str | None:
        """Return the column that holds each row's class, if there is one."""
        return None

    def inverted(self) -> set[str]:
        """Return the features whose highest values become the lowest voltages."""
        return set()

    def changes_for_outputs(self, nodes: Sequence[str], invert: Sequence[str]) -> dict[str, Any]:
        """Return the keys that move the outputs to `nodes`, and invert these scaled features."""
        return {"targets": dict(zip(nodes, self.stated_targets().values(), strict=True))}

    def check_data(self, data: Dataset) -> None:
        """Raise unless the rows can be split into some to train on and some to test on."""

    def doubts_about(self, data: Dataset) -> Iterator[str]:
        """Yield what is wrong with the rows, but not so wrong as to stop a run."""
        return iter(())


class AllosteryTable(_TaskTable):
    """A task with fixed inputs, and targets that are fixed or change at set steps."""

    kind: Literal["allostery"]
    eta: Eta = 0.5
    steps: Steps = 300
    inputs: dict[str, Volts] = Field(min_length=1)
    targets: dict[str, VoltsOrSeries] = Field(min_length=1)
    #: How long each entry of a list of targets holds. The last one holds to the end.
    hold_steps: int = Field(100, ge=1, le=MAX_COUNT)

    @model_validator(mode="after")
    def _series_agree(self) -> Self:
        if len(self._series_lengths()) > 1:
            raise ValueError(
                "targets: the lists differ in length; give each the same number of voltages"
            )
        return self

    def last_change_step(self) -> int:
        """Return how many steps are made before the last entry of the lists holds."""
        stages = max(self._series_lengths(), default=1)
        return (stages - 1) * self.hold_steps

    def _series_lengths(self) -> set[int]:
        return {len(series) for series in self.targets.values() if isinstance(series, list)}


class _DataTable(_TaskTable):
    """The keys of every task whose examples are rows of data."""

    data: Text
    #: The sheet of a workbook. By default, it is the first that has the task's columns.
    sheet: Name | None = None
    #: Columns that a plan left out. A row with a gap in one is not used either, so that the split
    #: stays the one by which the plan chose.
    left_out: list[Name] | None = None
    inputs: Sources
    #: Fixes the split into training and test rows, whatever the run's seed.
    split_seed: int | None = Field(None, ge=0)
    #: Whether the columns are in their own units, and are scaled by the training rows alone.
    scale: bool | None = None
    #: The features to scale from high to low.
    invert: list[Name] | None = None

    def split(self, data: Dataset, seed: int) -> Split:
        """Return the training rows and the test rows of a run with this seed.

        A scaled task has one split for all its runs, because its voltages depend on the split.
        """
        if self.split_seed is not None:
            seed = self.split_seed
        elif self.scale:
            seed = 0
        return self._split_by(data, seed)

    def inverted(self) -> set[str]:
        """Return the features under `invert`, as `inputs` spells them."""
        features = list(named_columns(self.inputs).values())
        return {_feature_named(name, features) for name in self.invert or ()}

    def _split_by(self, data: Dataset, seed: int) -> Split:
        raise NotImplementedError


class RegressionTable(_DataTable):
    """A task whose inputs and targets are columns: of voltages, or in their own units."""

    kind: Literal["regression"]
    eta: Eta = 0.2
    steps: Steps = 500
    targets: Sources
    test_rows: int = Field(20, ge=1)
    sampling: Sampling | None = None
    #: The voltages of a scaled target's least and greatest training values: one pair of numbers for
    #: all the targets, or a pair for each output.
    target_volts: Spans | None = None

    @model_validator(mode="after")
    def _scaling_agrees(self) -> Self:
        for key in ("invert", "target_volts"):
            if getattr(self, key) and not self.scale:
                raise ValueError(f"{key}: applies only to scaled columns; add scale = true")
        self.inverted()  # This raises if `invert` names something that is no feature.
        if self.scale and len(named_columns(self.targets)) < len(self.targets):
            raise ValueError("targets: a fixed voltage cannot be scaled; name a column for each")

        if isinstance(self.target_volts, dict):
            outputs = list(named_columns(self.targets))
            for output in self.target_volts:
                if not any(_same_output(output, other) for other in outputs):
                    raise ValueError(
                        f"target_volts: {output!r} is not an output whose target is a column; "
                        f"{nearest(output, outputs)}"
                    )
        return self

    def span_of(self, output: str) -> list[float] | None:
        """Return the two voltages that `target_volts` gives this output, if it gives any."""
        if not isinstance(self.target_volts, dict):
            return self.target_volts
        for name, span in self.target_volts.items():
            if _same_output(name, output):
                return span
        return None

    def changes_for_outputs(self, nodes: Sequence[str], invert: Sequence[str]) -> dict[str, Any]:
        changes = super().changes_for_outputs(nodes, invert)
        if self.scale:
            changes |= {"invert": list(invert), "target_volts": None}
        return changes

    def _split_by(self, data: Dataset, seed: int) -> Split:
        return split_at_random(len(data), self.test_rows, seed)

    def check_data(self, data: Dataset) -> None:
        """Raise if no row is left to train on, or a target that is to be scaled never varies."""
        if self.test_rows >= len(data):
            raise InputError(
                f"test_rows: {self.test_rows} leaves none of the {len(data)} rows to train on; "
                "lower it"
            )
        if not self.scale:
            return
        train_rows = self.split(data, seed=0).train
        for output, column in named_columns(self.targets).items():
            values = data.columns[column][train_rows]
            if values.min() == values.max():
                raise InputError(
                    f"targets.{output}: column {column!r} is {values[0]:g} in every training row, "
                    "so it cannot be scaled; name another column, or add rows"
                )

    def doubts_about(self, data: Dataset) -> Iterator[str]:
        if self.scale:
            yield from stray_values(data)


class ClassificationTable(_DataTable):
    """A task whose inputs are features, and whose rows each belong to a class."""

    output_key: ClassVar[str] = "outputs"
    classifies: ClassVar[bool] = True

    kind: Literal["classification"]
    eta: Eta = 0.1
    steps: Steps = 900
    label: Name
    train_per_class: int = Field(10, ge=1)
    #: The share of each class that is kept for the test. It takes the place of `train_per_class`.
    test_share: float | None = Field(None, gt=0, lt=1)
    outputs: list[Name] = Field(min_length=1)
    invert: list[Name] = Field(default_factory=list)
    sampling: Sampling = "shuffled"
    #: What the outputs are nudged toward: by default the paper's responses to the class "means", or
    #: else the "scores" of a linear classifier.
    teach: Literal["means", "scores"] | None = None
    #: Two classes are told by the sign of one pair, which is to be positive for this class.
    positive: Label | None = None

    @model_validator(mode="after")
    def _columns_agree(self) -> Self:
        if self.label in self.inputs.values():
            raise ValueError(
                f"label: column {self.label!r} is also an input, which gives the answer away; "
                "remove it"
            )
        if self.positive is not None and not (len(self.outputs) == 1 and is_pair(self.outputs[0])):
            raise ValueError(
                'positive: a sign takes one pair of nodes; write it like outputs = ["H-B"]'
            )
        if self.positive is not None and self.teach == "scores":
            raise ValueError(
                'positive: with teach = "scores" the computer reads the class, and not a sign; '
                "leave one of the two out"
            )
        self.inverted()  # This raises if `invert` names something that is no feature.
        return self

    def positive_class(self, data: Dataset) -> str | None:
        """Return the class under `positive` as the data spell it, or raise `InputError`."""
        if self.positive is None:
            return None
        classes = list(dict.fromkeys(data.labels))
        if len(classes) != 2:
            raise InputError(
                f"positive: a sign tells two classes apart, and there are {len(classes)}; "
                "leave it out"
            )
        if self.positive in classes:
            return self.positive

        alike = [name for name in classes if _same_label(name, self.positive)]
        if len(alike) != 1:
            raise InputError(
                f"positive: {self.positive!r:.60} is not a class; {nearest(self.positive, classes)}"
            )
        return alike[0]

    def _split_by(self, data: Dataset, seed: int) -> Split:
        _, labels = numbered_classes(data.labels)
        if self.test_share is None:
            return split_by_class(labels, self.train_per_class, seed)
        return split_in_proportion(labels, self.test_share, seed)

    def label_column(self) -> str:
        return self.label

    def changes_for_outputs(self, nodes: Sequence[str], invert: Sequence[str]) -> dict[str, Any]:
        return {"outputs": list(nodes), "invert": list(invert)}

    def check_data(self, data: Dataset) -> None:
        """Raise unless every class can be trained on, and every feature can be scaled."""
        if self.test_share is None:
            check_classes(data, self.label, self.train_per_class)
        else:
            check_classes(data, self.label, train_per_class=0)
            if len(self.split(data, seed=0).test) == 0:
                raise InputError(
                    f"test_share: {self.test_share:g} of each class comes to no rows to test on; "
                    "raise it, or add rows"
                )
        self.positive_class(data)  # This raises if `positive` is not one of two classes.
        classes = len(set(data.labels))
        if self.teach == "scores" and classes > MOST_CLASSES:
            raise InputError(
                f"teach: scores can be taught for {MOST_CLASSES} classes, and there are {classes}; "
                "leave it out"
            )
        for node, feature in named_columns(self.inputs).items():
            if data.columns[feature].min() == data.columns[feature].max():
                raise InputError(
                    f"inputs.{node}: feature {feature!r} is constant, so it cannot be scaled; "
                    "leave it out"
                )

    def doubts_about(self, data: Dataset) -> Iterator[str]:
        if self.test_share is None:
            yield from untested_classes(data, self.train_per_class)
        else:
            tested = {data.labels[row] for row in self.split(data, seed=0).test}
            for name in sorted(set(data.labels) - tested):
                yield (
                    f"test_share: class {name!r:.60} has too few rows to test on, "
                    "so the error says nothing about it"
                )
        yield from stray_values(data)


def _same_label(one: str, other: str) -> bool:
    """Say whether two labels are the same number, or else differ only in case and spacing."""
    try:
        return float(one) == float(other)
    except ValueError:
        return fold_key(one) == fold_key(other)


def _same_output(one: str, other: str) -> bool:
    """Say whether two outputs differ only in how they are written."""
    return list(map(fold, nodes_of(one))) == list(map(fold, nodes_of(other)))


def _feature_named(name: str, features: list[str]) -> str:
    """Return the feature that is spelled just so, or else the only one that is spelled alike."""
    if name in features:
        return name
    alike = {feature for feature in features if fold_key(feature) == fold_key(name)}
    if len(alike) != 1:
        raise ValueError(
            f"invert: {name!r} is not a feature among the inputs; {nearest(name, features)}"
        )
    return alike.pop()


TaskTable = AllosteryTable | RegressionTable | ClassificationTable
#: The table for each value of `kind`.
TABLES: dict[str, type[TaskTable]] = {
    "allostery": AllosteryTable,
    "regression": RegressionTable,
    "classification": ClassificationTable,
}
