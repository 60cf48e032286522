"""Classifying whole sequences by the model that explains them best."""

from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import log_softmax
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from skmarkov._base._access import (
    check_model,
    fitted_on,
    keys_of,
    learn_to_read,
    process_of,
    read_as,
    traits_of,
)
from skmarkov._base._estimator import Estimator, all_or_nothing
from skmarkov._series.matrices import check_distribution
from skmarkov._series.stack import stack_sequences
from skmarkov._series.table import Table, check_columns, read_table
from skmarkov._series.times import STEP_LEVEL
from skmarkov._series.weights import check_some_weight, check_weights
from skmarkov._utils.validation import Array, held_warnings, repeat_warnings
from skmarkov.chains import MarkovChain


class SequenceClassifier(ClassifierMixin, Estimator):
    r"""Classify whole sequences with one Markov model per class.

    .. math:: P(c \mid x) \propto P(c) \prod_t P_c(x_t \mid x_1, \dots, x_{t-1})

    Here a row of X is a sequence: X is a list of sequences or strings of any lengths, or a table
    padded with missing values. After `fit`, a table must be as wide as the longest training
    sequence, as scikit-learn expects; a list may hold any lengths.

    Parameters
    ----------
    estimator : model, optional
        Any model with a likelihood; by default ``MarkovChain(alpha=1)``, whose pseudo-count keeps
        one unseen transition from ruling out a class. All classes share its states.
    priors : array-like of shape (n_classes,), optional
        The prior probabilities of the classes, in the order of `classes_`, or a Series indexed by
        them. By default their shares in `fit`.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels of the classes, sorted.
    class_prior_ : ndarray of shape (n_classes,)
        Their prior probabilities.
    estimators_ : list of models
        One for each class.

    See Also
    --------
    ChainMixture : Finds the classes when the sequences have no labels.
    MarkovFeatures : Features for predicting a label at each time step.

    Examples
    --------
    >>> from skmarkov import SequenceClassifier
    >>> model = SequenceClassifier().fit(["aaabbb", "bbaa", "abab", "bababa"], [0, 0, 1, 1])
    >>> model.predict(["bbbaaaa", "aba"])
    array([0, 1])
    """

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"sample_weight": False}

    def __init__(self, estimator: Any = None, *, priors: Any = None) -> None:
        self.estimator = estimator
        self.priors = priors

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit one model to the sequences of each class.

        Parameters
        ----------
        X : list of sequences, or table of shape (n_sequences, n_steps)
            One sequence per item, or per row of a table that is padded with missing values.
        y : array-like of shape (n_sequences,)
            The class of each sequence.
        sample_weight : array-like of shape (n_sequences,), optional
            How many times each sequence counts.

        Returns
        -------
        self
            The fitted estimator.
        """
        with all_or_nothing(self):
            model = (
                MarkovChain(alpha=1.0) if self.estimator is None else check_model(self.estimator)
            )
            if not traits_of(model).has_likelihood:
                raise ValueError(
                    f"estimator must have a likelihood, which {type(model).__name__} lacks. Bin "
                    "the values with Discretizer and use a model of states."
                )
            if any(key is not None for key in keys_of(model)[:3]):
                raise ValueError(
                    "Each row of X is a whole sequence here, so estimator takes no sequence, time "
                    "or target. Pass table.sort_values(time).groupby(sequence)[target].agg(list)."
                )
            y = validate_data(self, y=y)
            table, sequences, n_sequences = self._stack(X, reset=True)
            check_classification_targets(y)
            if len(y) != n_sequences:
                raise ValueError(f"X holds {n_sequences} sequences, but y has {len(y)} labels.")
            weights = None
            if sample_weight is not None:
                weights = check_weights(sample_weight, n_sequences)
                kept = check_some_weight(weights) > 0  # the others bring no state and no class
                table, sequences = table.take(kept[sequences]), sequences[kept[sequences]]
                y, weights, sequences = y[kept], weights[kept], (np.cumsum(kept) - 1)[sequences]
            self.classes_, labels = np.unique(y, return_inverse=True)
            self.class_prior_ = self._priors(np.bincount(labels, weights))
            reader, panel = learn_to_read(model, table)
            panel = panel.weighted(None if weights is None else weights[sequences])
            of_step = panel.layout.to_grid(labels[sequences], -1)
            self.estimators_ = []
            for label in range(len(self.classes_)):
                try:
                    with held_warnings() as said:
                        fitted = fitted_on(reader, panel.restricted(of_step == label))
                    # No sequence is scored past its end.
                    repeat_warnings(x for x in said if "end every sequence" not in x[0])
                    self.estimators_.append(fitted)
                except ValueError as error:
                    raise ValueError(
                        f"Class {self.classes_.tolist()[label]!r} cannot be fitted to sequences of "
                        f"up to n_features={self.n_features_in_} values. {error}"
                    ) from error
        return self

    def predict_log_proba(self, X: Any) -> Array:
        """The log of the posterior probability of each class, for each sequence.

        Parameters
        ----------
        X : list of sequences, or table of shape (n_sequences, n_steps)
            One sequence per item or row, as in `fit`.

        Returns
        -------
        ndarray of shape (n_sequences, n_classes)
            The columns follow `classes_`.
        """
        check_is_fitted(self)
        table, sequences, n_sequences = self._stack(X, reset=False)
        panel = read_as(self.estimators_[0], table)
        scores = (np.nansum(process_of(each, panel).scores(), axis=0) for each in self.estimators_)
        totals = [
            np.bincount(sequences, panel.layout.to_rows(each), n_sequences) for each in scores
        ]
        with np.errstate(divide="ignore"):
            return log_softmax(np.column_stack(totals) + np.log(self.class_prior_), axis=1)

    def predict_proba(self, X: Any) -> Array:
        """The posterior probability of each class, for each sequence.

        Parameters
        ----------
        X : list of sequences, or table of shape (n_sequences, n_steps)
            One sequence per item or row, as in `fit`.

        Returns
        -------
        ndarray of shape (n_sequences, n_classes)
            The columns follow `classes_`.
        """
        return np.exp(self.predict_log_proba(X))

    def decision_function(self, X: Any) -> Array:
        """Score the classes for each sequence; higher is more probable.

        Parameters
        ----------
        X : list of sequences, or table of shape (n_sequences, n_steps)
            One sequence per item or row, as in `fit`.

        Returns
        -------
        ndarray of shape (n_sequences,) or (n_sequences, n_classes)
            The log odds of the second of two classes; for more, the log posterior probabilities.
        """
        scores = self.predict_log_proba(X)
        return scores[:, 1] - scores[:, 0] if scores.shape[1] == 2 else scores

    def predict(self, X: Any) -> Array:
        """The most probable class of each sequence.

        Parameters
        ----------
        X : list of sequences, or table of shape (n_sequences, n_steps)
            One sequence per item or row, as in `fit`.

        Returns
        -------
        ndarray of shape (n_sequences,)
            Labels from `classes_`.
        """
        best = self.predict_log_proba(X).argmax(axis=1)
        return self.classes_[best]

    def _priors(self, sizes: Array) -> Array:
        if self.priors is None:
            return sizes / sizes.sum()
        return check_distribution("priors", self.priors, self.classes_.tolist())

    def _stack(self, X: Any, *, reset: bool) -> tuple[Table, Array, int]:
        """All the values in one column, the sequence of each, and the number of sequences."""
        if not sparse.issparse(X) and not hasattr(X, "__len__") and hasattr(X, "__array__"):
            X = np.asarray(X)
        shape = getattr(X, "shape", ())
        if len(shape) == 2:
            check_columns(self, read_table(X), reset=reset, univariate=False)
        elif len(shape) == 1 and (_is_stacked(X) or getattr(X.dtype, "kind", "O") in "biuf"):
            raise ValueError(
                "X holds single values, but each row must be a whole sequence. Reshape your data: "
                "pass [X] for one sequence, and X.groupby(level=0).agg(list) for stacked ones."
            )
        if isinstance(X, pd.Series | pd.DataFrame):
            X = X.reset_index(drop=True)
        stacked = stack_sequences(X)
        sequences = np.asarray(stacked.index.codes[0], int)
        if reset and len(shape) != 2:
            self.n_features_in_ = int(np.bincount(sequences).max())
            self.__dict__.pop("feature_names_in_", None)
        return read_table(stacked), sequences, len(X)


def _is_stacked(X: Any) -> bool:
    return isinstance(X, pd.Series) and X.index.names[-1] == STEP_LEVEL
