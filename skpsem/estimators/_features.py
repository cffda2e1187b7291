"""The names and the number of X's columns, as scikit-learn records and checks them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils.validation import validate_data

from skpsem.estimators._inputs import name_columns
from skpsem.sample._dask import DaskFrame, as_any_frame
from skpsem.sample._frame import Frame, as_frame


@dataclass(frozen=True)
class Features:
    """A model that names its columns finds them by name; otherwise the strict rule applies."""

    names: list[str]  # of X in `fit`, or those that stood in for them
    by_name: bool

    @classmethod
    def record(cls, estimator: Any, X: Any, frame: Frame, by_name: bool) -> "Features":
        if by_name or frame.given_names is None or isinstance(X, Frame):
            estimator.n_features_in_ = frame.n_columns
            vars(estimator).pop("feature_names_in_", None)
            if frame.given_names is not None:
                estimator.feature_names_in_ = np.array(frame.given_names, dtype=object)
        else:
            validate_data(estimator, _at_hand(X, frame), skip_check_array=True)
        return cls(list(frame.names or []), by_name)

    def read(self, estimator: Any, X: Any, columns: Any, may_be_lazy: bool = False) -> Frame:
        frame = as_any_frame(X) if may_be_lazy else as_frame(X)
        if self.by_name:
            name_columns(frame, columns, by_name=True)
        else:
            validate_data(estimator, _at_hand(X, frame), skip_check_array=True, reset=False)
            frame.names = self.names
        return frame


def _at_hand(X: Any, frame: Frame) -> Any:
    return frame.table if isinstance(frame, DaskFrame) else X
