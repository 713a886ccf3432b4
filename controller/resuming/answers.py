"""The network's answers to a table of new rows."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

from controller.notebook.optional import data_frame
from controller.tasks.data.class_values import ClassValues, Value
from drivers.ports import Floats

if TYPE_CHECKING:
    import pandas


class _Fields(NamedTuple):
    lines: list[int]
    volts: dict[str, Floats]
    classes: list[str] | None


class Inference(_Fields):
    """The network's answers to a table of new rows. As a tuple, it has the three arguments below.

    Args:
        lines: The line of the file that each row came from. For a table in memory it is the row's
            position, from 0.
        volts: For each output, its voltage in every row.
        classes: The name of each row's class, if the task was a classification.

    Attributes:
        targets: For a task with `scale = true`, each target's values in its own units, by the name
            of its column.
        extrapolated: Whether each row lay outside the range. None unless that was allowed.
        unanswered: The lines of the rows that could not be answered, such as those with a gap.
    """

    targets: Mapping[str, Floats] = MappingProxyType({})
    extrapolated: list[bool] | None = None
    unanswered: Sequence[int] = ()
    #: Whether the columns include `extrapolated`. Scripts may count those of an unscaled task.
    _marks_rows = False
    #: The names of all the caller's rows, if they had any.
    _row_names: Any = None
    _class_values: ClassValues | None = None

    @property
    def predicted(self) -> list[Value] | None:
        """Each row's class as the training table had it: a number, a truth value or a text."""
        if self.classes is None:
            return None
        if self._class_values is None:
            return list(self.classes)
        return self._class_values.of(self.classes)

    def to_pandas(self) -> "pandas.DataFrame":
        """Return the columns that `twinrig infer` prints, with a row for each that was answered.

        The index is that of the table that was given, or `lines` if it had none. The column
        `predicted` has the type that the classes had in training.
        """
        columns = answer_columns(self)
        predicted = self.predicted
        frame = data_frame(columns, self.lines)
        if predicted is not None and self._class_values is not None:
            frame["predicted"] = self._class_values.as_pandas(predicted)
        if isinstance(self._row_names, list):
            frame.index = [self._row_names[line] for line in self.lines]
        elif self._row_names is not None and len(self._row_names) == len(self.lines):
            frame.index = self._row_names  # Unlike a selection, this keeps a frequency or a range.
        elif self._row_names is not None:
            frame.index = self._row_names.take(self.lines)
        return frame


def answer_columns(answers: Inference) -> dict[str, Any]:
    """Return the columns of the answers by their names, apart from `line`."""
    columns: dict[str, Any] = {f"free_{node}": volts for node, volts in answers.volts.items()}
    if answers.classes is not None:
        columns["predicted"] = answers.classes

    taken = {"line", "extrapolated", *columns}
    for name, values in answers.targets.items():
        while name in taken:
            name = f"predicted_{name}"
        taken.add(name)
        columns[name] = values
    if answers._marks_rows:
        columns["extrapolated"] = answers.extrapolated
    return columns
