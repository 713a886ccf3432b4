"""What the estimators take from scikit-learn.

If scikit-learn is missing, the estimators can still be imported, but making one raises an error.
"""

from typing import Any

__all__ = [
    "BaseEstimator",
    "ClassifierMixin",
    "RegressorMixin",
    "check_classification_targets",
    "check_is_fitted",
    "check_random_state",
    "validate_data",
]

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, check_random_state, validate_data
except ImportError as error:
    _cause = error

    class ClassifierMixin:  # type: ignore[no-redef]
        """Stands in for scikit-learn's class of this name."""

    class RegressorMixin:  # type: ignore[no-redef]
        """Stands in for scikit-learn's class of this name."""

    class BaseEstimator:  # type: ignore[no-redef]
        """Refuses to make an estimator, and says what to install."""

        def __new__(cls, *args: Any, **kwargs: Any) -> Any:
            cure = "install it with `pip install -U scikit-learn`"
            raise ImportError(f"{cls.__name__} needs scikit-learn 1.6 or later; {cure}") from _cause

    check_classification_targets = None
    check_is_fitted = None
    check_random_state = None
    validate_data = None
