import pytest
from sklearn.utils import estimator_checks
from sklearn.utils.estimator_checks import parametrize_with_checks

from skpsem import PenalizedSEM, SemiConfirmatoryFA, SEMRegressor

# The checks feed noise and tiny samples, about which the estimators rightly warn.
pytestmark = pytest.mark.filterwarnings("ignore")
TRANSFORMERS = [PenalizedSEM(), SemiConfirmatoryFA()]


@parametrize_with_checks([*TRANSFORMERS, SEMRegressor()])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("estimator", [*TRANSFORMERS, SEMRegressor()], ids=repr)
def test_column_names(estimator):
    estimator_checks.check_dataframe_column_names_consistency(type(estimator).__name__, estimator)


@pytest.mark.parametrize("estimator", TRANSFORMERS, ids=repr)
@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_get_feature_names_out_error,
        estimator_checks.check_transformer_get_feature_names_out,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_set_output_transform,
        estimator_checks.check_set_output_transform_pandas,
        estimator_checks.check_global_output_transform_pandas,
        estimator_checks.check_set_output_transform_polars,
        estimator_checks.check_global_set_output_transform_polars,
    ],
)
def test_output_names_and_containers(estimator, check):
    check(type(estimator).__name__, estimator)
