"""The keys of a task file, for each kind of task."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from controller.tasks.data.classes import check_classes, stray_values, untested_classes
from controller.tasks.data.dataset import Dataset
from controller.tasks.outputs import is_pair
from drivers.errors import InputError, nearest
from drivers.files.names import fold_key
from drivers.files.tables import Table
from drivers.files.values import plain_value

FORMAT = 1
MAX_STEPS = 10**12
#: For a count of steps that may stand for "never", as `sys.maxsize` does in a script.
MAX_COUNT = 2**63 - 1


def _volts(value: Any) -> float:
    if isinstance(value, str):
        raise ValueError(
            f"is the text {value!r:.40}, but allostery has no data columns; give a number of volts"
        )
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise ValueError(f"is {value!r:.40}; give a finite number of volts")
    return float(value)


def checked_volts(value: Any, key: str) -> float:
    """One voltage that was given in Python."""
    if isinstance(volts := plain_value(value, under=key), bool) or not isinstance(
        volts, int | float
    ):
        raise InputError(f"{key}: is {value!r:.40}; give a number of volts")
    return float(volts)


def _as_text(value: Any) -> Any:
    """A node, a column or a sheet may be named by a number."""
    return str(value) if type(value) is int else value


def _label_as_text(value: Any) -> Any:
    """Classes are often called 1.0 and -1.0, or true and false."""
    return str(value) if isinstance(value, int | float) else value


def _same_label(one: str, other: str) -> bool:
    try:
        return float(one) == float(other)
    except ValueError:
        return fold_key(one) == fold_key(other)


def _name(value: str) -> str:
    if not value.strip():
        raise ValueError("is empty; give a name")
    return value.strip()


def _volts_or_column(value: Any) -> float | str:
    return _name(value) if isinstance(value, str) else _volts(value)


def _volts_or_series(value: Any) -> float | list[float]:
    return [_volts(item) for item in value] if isinstance(value, list) and value else _volts(value)


def _nudge(eta: float) -> float:
    if not 0 < eta <= 1:
        raise ValueError(f"is {eta:g}, outside (0, 1]; give a nudge above 0 and at most 1")
    return eta


def _as_pairs(points: Any) -> Any:
    """In Python, `{step: eta}` says the same."""
    is_by_step = isinstance(points, dict) and all(str(step).isdecimal() for step in points)
    return list(points.items()) if is_by_step else points


def _in_order(points: list[tuple[int, float]]) -> list[tuple[int, float]]:
    steps = [step for step, _ in points]
    if steps != sorted(set(steps)):
        raise ValueError("its steps do not rise; list [step, eta] pairs in order")
    return points


_Name = Annotated[str, BeforeValidator(_as_text), AfterValidator(_name)]
_Steps = Annotated[int, Field(ge=0, le=MAX_STEPS)]
Eta = Annotated[float, AfterValidator(_nudge)]
#: `[step, eta]` points, joined by straight lines and flat beyond the ends.
EtaSchedule = Annotated[
    list[tuple[_Steps, Eta]], BeforeValidator(_as_pairs), AfterValidator(_in_order)
]
Sampling = Literal["shuffled", "hard"]
#: "paper" applies nothing but the paper's rule, and the interlock. "standard" also keeps edges off code 0.
#: "best" adds to that the best recipe that is known for the kind of task.
Method = Literal["standard", "paper", "best"]
_Sources = Annotated[
    dict[str, Annotated[float | str, BeforeValidator(_volts_or_column)]], Field(min_length=1)
]


class _TaskTable(Table):
    """What is not a key answers for a task that states its targets. Classification answers otherwise."""

    #: The key that names the outputs.
    output_key: ClassVar[str] = "targets"
    #: Its columns are features, to be scaled onto the rig's range, and its rows belong to classes.
    classifies: ClassVar[bool] = False

    format: int = Field(FORMAT, ge=1)
    method: Method | None = None
    eta_schedule: EtaSchedule = Field(default_factory=list)
    #: What `twinrig plan` expects the error to be after training.
    expected_error: float | None = Field(None, ge=0)

    def output_names(self) -> list[str]:
        return list(getattr(self, self.output_key))

    def stated_targets(self) -> Mapping[str, float | str | list[float]]:
        return getattr(self, "targets", {})

    def label_column(self) -> str | None:
        return None

    def inverted(self) -> set[str]:
        return set()

    def changes_for_outputs(self, nodes: Sequence[str], invert: Sequence[str]) -> dict[str, Any]:
        """The keys to change, to have the outputs on these nodes."""
        return {"targets": dict(zip(nodes, self.stated_targets().values(), strict=True))}

    def check_data(self, data: Dataset) -> None:
        """Raise unless the rows can be split into some to train on and some to test on."""

    def doubts_about(self, data: Dataset) -> Iterator[str]:
        """What is wrong with the rows, but not so wrong as to stop a run."""
        return iter(())


class AllosteryTable(_TaskTable):
    kind: Literal["allostery"]
    eta: Eta = 0.5
    steps: _Steps = 300
    inputs: dict[str, Annotated[float, BeforeValidator(_volts)]] = Field(min_length=1)
    targets: dict[str, Annotated[float | list[float], BeforeValidator(_volts_or_series)]] = Field(
        min_length=1
    )
    #: How long each entry of a list of targets holds. The last one holds to the end.
    hold_steps: int = Field(100, ge=1, le=MAX_COUNT)

    @model_validator(mode="after")
    def _series_agree(self) -> Self:
        if len({len(series) for series in self.targets.values() if isinstance(series, list)}) > 1:
            raise ValueError(
                "targets: the lists differ in length; give each the same number of voltages"
            )
        return self

    def last_change_step(self) -> int:
        """How many steps are made before the last entry of the lists holds."""
        stages = max(
            (len(series) for series in self.targets.values() if isinstance(series, list)), default=1
        )
        return (stages - 1) * self.hold_steps


class _DataTable(_TaskTable):
    data: Annotated[str, AfterValidator(_name)]
    #: Of a workbook. By default, the first that has the task's columns.
    sheet: _Name | None = None
    inputs: _Sources
    #: Fixes the split into training and test rows, whatever the run's seed.
    split_seed: int | None = Field(None, ge=0)


class RegressionTable(_DataTable):
    kind: Literal["regression"]
    eta: Eta = 0.2
    steps: _Steps = 500
    targets: _Sources
    test_rows: int = Field(20, ge=1)
    sampling: Sampling | None = None

    def check_data(self, data: Dataset) -> None:
        if self.test_rows >= len(data):
            raise InputError(
                f"test_rows: {self.test_rows} leaves none of the {len(data)} rows to train on; lower it"
            )


class ClassificationTable(_DataTable):
    output_key: ClassVar[str] = "outputs"
    classifies: ClassVar[bool] = True

    kind: Literal["classification"]
    eta: Eta = 0.1
    steps: _Steps = 900
    label: _Name
    train_per_class: int = Field(10, ge=1)
    outputs: list[_Name] = Field(min_length=1)
    invert: list[_Name] = Field(default_factory=list)
    sampling: Sampling = "shuffled"
    #: Two classes are told by the sign of one pair, which is to be positive for this class.
    positive: Annotated[_Name, BeforeValidator(_label_as_text)] | None = None

    @model_validator(mode="after")
    def _columns_agree(self) -> Self:
        if self.label in self.inputs.values():
            raise ValueError(
                f"label: column {self.label!r} is also an input, which gives the answer away; remove it"
            )
        if self.positive is not None and not (len(self.outputs) == 1 and is_pair(self.outputs[0])):
            raise ValueError(
                'positive: a sign takes one pair of nodes; write it like outputs = ["H-B"]'
            )
        self.inverted()
        return self

    def positive_class(self, data: Dataset) -> str | None:
        """The class under `positive`, as the data spell it."""
        if self.positive is None:
            return None
        classes = list(dict.fromkeys(data.labels))
        if len(classes) != 2:
            raise InputError(
                f"positive: a sign tells two classes apart, and there are {len(classes)}; leave it out"
            )
        meant = [name for name in classes if name == self.positive] or [
            name for name in classes if _same_label(name, self.positive)
        ]
        if len(meant) != 1:
            raise InputError(
                f"positive: {self.positive!r:.60} is not a class; {nearest(self.positive, classes)}"
            )
        return meant[0]

    def inverted(self) -> set[str]:
        """The features under `invert`, as `inputs` spells them."""
        features = [source for source in self.inputs.values() if isinstance(source, str)]
        found = set()
        for name in self.invert:
            meant = (
                [name]
                if name in features
                else [f for f in features if fold_key(f) == fold_key(name)]
            )
            if len(set(meant)) != 1:
                raise ValueError(
                    f"invert: {name!r} is not a feature among the inputs; {nearest(name, features)}"
                )
            found.add(meant[0])
        return found

    def label_column(self) -> str:
        return self.label

    def changes_for_outputs(self, nodes: Sequence[str], invert: Sequence[str]) -> dict[str, Any]:
        return {"outputs": list(nodes), "invert": list(invert)}

    def check_data(self, data: Dataset) -> None:
        check_classes(data, self.label, self.train_per_class)
        self.positive_class(data)
        for node, source in self.inputs.items():
            if isinstance(source, str) and data.columns[source].min() == data.columns[source].max():
                raise InputError(
                    f"inputs.{node}: feature {source!r} is constant, so it cannot be scaled; leave it out"
                )

    def doubts_about(self, data: Dataset) -> Iterator[str]:
        yield from untested_classes(data, self.train_per_class)
        yield from stray_values(data)


TaskTable = AllosteryTable | RegressionTable | ClassificationTable
TABLES: dict[str, type[TaskTable]] = {
    "allostery": AllosteryTable,
    "regression": RegressionTable,
    "classification": ClassificationTable,
}
