"""scikit-learn's own checks, on every public estimator with its default parameters."""

import pytest
from discovery import public_estimators
from sklearn.base import is_classifier
from sklearn.utils import estimator_checks, get_tags

pytestmark = [
    pytest.mark.filterwarnings("ignore::skmarkov.DataWarning"),
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning"),
]

# Seasonal needs a clock, which the checks' arrays lack.
ESTIMATORS = [cls() for cls in public_estimators() if cls.__name__ != "Seasonal"]
TRANSFORMERS = [each for each in ESTIMATORS if hasattr(each, "transform")]


def expected_failures(estimator):
    if is_classifier(estimator):
        return {}
    failures = {"check_fit1d": "a one-dimensional series is welcome"}
    if not hasattr(estimator, "transform"):
        failures["check_sample_weight_equivalence_on_dense_data"] = "a repeated row is a new step"
    if type(estimator).__name__ not in ("Discretizer", "MarkovImputer"):
        failures["check_methods_sample_order_invariance"] = "the order of the rows is the data"
        failures["check_methods_subset_invariance"] = "a row is predicted from earlier rows"
    return failures


@estimator_checks.parametrize_with_checks(ESTIMATORS, expected_failed_checks=expected_failures)
def test_check(estimator, check):
    if "sample_weight_equivalence_on_dense" in repr(check) and not is_classifier(estimator):
        pytest.xfail("an inherent failure, and a slow one")
    check(estimator)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
@pytest.mark.study
def test_column_names_and_honest_tags(estimator):
    estimator_checks.check_dataframe_column_names_consistency(type(estimator).__name__, estimator)
    tags = get_tags(estimator)
    assert not any([tags.non_deterministic, tags.no_validation, tags._skip_test])


@pytest.mark.filterwarnings("ignore:X .* feature names")
@pytest.mark.parametrize("transformer", TRANSFORMERS, ids=repr)
@pytest.mark.parametrize(
    "check",
    [
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_global_output_transform_pandas",
        "check_set_output_transform_polars",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_get_feature_names_out_error",
    ],
)
def test_output_containers_and_names(transformer, check):
    getattr(estimator_checks, check)(type(transformer).__name__, transformer)
