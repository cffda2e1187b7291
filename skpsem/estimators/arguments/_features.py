"""The names and the number of X's columns, as scikit-learn records and checks them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn.utils.validation import validate_data

from skpsem.data._dask import DaskFrame, as_any_frame
from skpsem.data._frame import Frame, as_frame
from skpsem.data._missing_values import Codes
from skpsem.estimators.arguments._inputs import name_columns, stand_in_names


@dataclass(frozen=True)
class Features:
    """A model that names its columns finds them by name; otherwise the strict rule applies."""

    names: list[str]  # of X in `fit`, or those that stood in for them
    by_name: bool
    missing_values: dict[str, Codes] = field(default_factory=dict)  # by column

    @classmethod
    def record(cls, estimator: Any, X: Any, frame: Frame, by_name: bool) -> "Features":
        if by_name or frame.given_names is None or isinstance(X, Frame):
            estimator.n_features_in_ = frame.n_columns
            vars(estimator).pop("feature_names_in_", None)
            if frame.given_names is not None:
                estimator.feature_names_in_ = np.array(frame.given_names, dtype=object)
        else:
            validate_data(estimator, _at_hand(X, frame), skip_check_array=True)
        estimator.labels_ = frame.variable_labels()
        return cls(list(frame.names or []), by_name, dict(frame.missing_values))

    def read(
        self, estimator: Any, X: Any, columns: Any, spare: list[str], may_be_lazy: bool = False
    ) -> Frame:
        """Return new rows as a frame with the fit's names. X may lack the `spare` columns."""
        frame = as_any_frame(X) if may_be_lazy else as_frame(X)
        frame.missing_values = self.missing_values
        was_named = hasattr(estimator, "feature_names_in_")
        if self.by_name:
            is_as_fitted = not was_named and frame.n_columns == len(self.names)
            name_columns(frame, self.names if is_as_fitted else columns, by_name=True)
        elif self._lacks_only(frame, spare):
            return frame
        elif was_named or not self._has_listed_names(frame):
            validate_data(estimator, _at_hand(X, frame), skip_check_array=True, reset=False)
            frame.names = self.names
        return frame

    def _lacks_only(self, frame: Frame, spare: list[str]) -> bool:
        """Whether the frame has the fit's columns in their order, but for some of `spare`."""
        absent = set(spare).difference(frame.names or [])
        return bool(absent) and frame.names == [name for name in self.names if name not in absent]

    def _has_listed_names(self, frame: Frame) -> bool:
        """Whether the frame has, in any order, the names that `columns` gave to an array."""
        is_listed = self.names != stand_in_names(len(self.names))
        return is_listed and sorted(frame.names or []) == sorted(self.names)


def _at_hand(X: Any, frame: Frame) -> Any:
    return frame.table if isinstance(frame, DaskFrame) else X
