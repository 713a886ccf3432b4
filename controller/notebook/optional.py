"""pandas, which twinrig does not need until a DataFrame is asked for."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas


def data_frame(
    table: Mapping[str, Any] | Sequence[Mapping[str, Any]], index: Sequence[int] | None = None
) -> "pandas.DataFrame":
    """Return a DataFrame of a table, given as columns by name or as a list of rows."""
    try:
        import pandas
    except ImportError as error:
        raise ImportError("to_pandas needs pandas; install it with `pip install pandas`") from error
    return pandas.DataFrame(table, index=index, copy=True)
