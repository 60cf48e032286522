"""What the four parameters imply for the intervals and for the counts of events."""

from typing import Any, overload

import numpy as np
from scipy.special import factorial, stirling2
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._typing import Scalar, Several
from skmarkov._utils.validation import Array, check_integer, check_steps


class RenewalProperties:
    """Closed forms. Each method takes a number or an array, and returns the same shape."""

    stay_proba_: Array
    event_proba_: Array

    @property
    def type_distribution_(self) -> Array:
        """The long-run share of the intervals of each type, :math:`(e_1, e_2)`."""
        check_is_fitted(self)
        leave = 1 - self.stay_proba_
        return leave[::-1] / leave.sum()

    @property
    def rate_(self) -> float:
        """The long-run share of days with an event, :math:`m`."""
        return 1 / self.interval_mean_

    @property
    def interval_mean_(self) -> float:
        """The mean number of days from one event to the next."""
        return float(self.type_distribution_ @ (1 / self.event_proba_))

    @property
    def interval_variance_(self) -> float:
        """The variance of an interval."""
        shares, p = self.type_distribution_, self.event_proba_
        return float(shares @ ((1 - p) / p**2)) + self._variance_between_types

    @property
    def interval_skewness_(self) -> float:
        """The skewness of an interval; NaN if every day is an event."""
        shares, p, variance = self.type_distribution_, self.event_proba_, self.interval_variance_
        offsets = 1 / p - self.interval_mean_
        third = shares @ ((1 - p) * (2 - p) / p**3 + 3 * offsets * (1 - p) / p**2 + offsets**3)
        return float(third / variance**1.5) if variance else np.nan

    def interval_moment(self, order: int) -> float:
        """The raw moment :math:`E[X^k]` of the interval X between events.

        Parameters
        ----------
        order : int
            The power k, from 1 to 170.

        Returns
        -------
        float
            The moment.
        """
        check_integer("order", order, 1)
        if order > 170:
            raise ValueError(
                f"order must be at most 170, beyond which floats overflow; got {order}."
            )
        shares, p, j = self.type_distribution_, self.event_proba_[:, None], np.arange(1, order + 1)
        factorial_moments = factorial(j) * (shares @ ((1 - p) ** (j - 1) / p**j))
        return float(stirling2(order, j) @ factorial_moments)

    @overload
    def survivor_function(self, days: Scalar) -> float: ...
    @overload
    def survivor_function(self, days: Several[Any]) -> Array: ...
    def survivor_function(self, days: Any) -> Any:
        """The probability that an interval between events is longer than x days.

        .. math:: P(X > x) = e_1 (1 - p_1)^x + e_2 (1 - p_2)^x

        Parameters
        ----------
        days : int or array-like of int
            The lengths x, from 0.

        Returns
        -------
        float or ndarray
            The probabilities, shaped as `days`.
        """
        shares = self.type_distribution_
        return (1 - self.event_proba_) ** check_steps("days", days, 0)[..., None] @ shares

    @overload
    def interval_autocorrelation(self, lags: Scalar) -> float: ...
    @overload
    def interval_autocorrelation(self, lags: Several[Any]) -> Array: ...
    def interval_autocorrelation(self, lags: Any) -> Any:
        r"""The correlation :math:`c (a_1 + a_2 - 1)^k` of intervals k apart.

        Here c is the share of an interval's variance that lies between the types.

        Parameters
        ----------
        lags : int or array-like of int
            The distances k, counted in intervals, from 0.

        Returns
        -------
        float or ndarray
            The correlations, shaped as `lags`.
        """
        (share, beta), k = self._interval_memory, check_steps("lags", lags, 0)
        return np.where(k == 0, 1.0, share * beta**k)[()]

    @overload
    def interval_spectrum(self, omega: Scalar) -> float: ...
    @overload
    def interval_spectrum(self, omega: Several[Any]) -> Array: ...
    def interval_spectrum(self, omega: Any) -> Any:
        r"""The spectral density of the intervals, which integrates to 1 over :math:`[0, \pi]`.

        Parameters
        ----------
        omega : float or array-like
            The frequencies, in radians per interval.

        Returns
        -------
        float or ndarray
            The density, shaped as `omega`.
        """
        share, beta = self._interval_memory
        return (1 + 2 * share * beta * _cosine_series(beta, omega)) / np.pi

    @overload
    def conditional_intensity(self, lags: Scalar) -> float: ...
    @overload
    def conditional_intensity(self, lags: Several[Any]) -> Array: ...
    def conditional_intensity(self, lags: Any) -> Any:
        """The probability :math:`h_k = m + A W^{k-1}` of an event k days after an event.

        Here m is `rate_`, :math:`A = e_1 p_1 + e_2 p_2 - m` and :math:`W = 1 - p_1 (1 - a_1) - p_2
        (1 - a_2)`.

        Parameters
        ----------
        lags : int or array-like of int
            The numbers of days k, from 1.

        Returns
        -------
        float or ndarray
            The probabilities, shaped as `lags`.
        """
        excess, decay = self._count_memory
        return self.rate_ + excess * decay ** (check_steps("lags", lags, 1) - 1)

    @overload
    def expected_counts(self, days: Scalar) -> float: ...
    @overload
    def expected_counts(self, days: Several[Any]) -> Array: ...
    def expected_counts(self, days: Any) -> Any:
        """The mean number of events in the k days after an event.

        Parameters
        ----------
        days : int or array-like of int
            The numbers of days k, from 0.

        Returns
        -------
        float or ndarray
            The sums of `conditional_intensity` from 1 to k, shaped as `days`.
        """
        (excess, decay), k = self._count_memory, check_steps("days", days, 0)
        return self.rate_ * k + excess * _geometric_sums(decay, k)[0]

    @overload
    def variance_time(self, days: Scalar) -> float: ...
    @overload
    def variance_time(self, days: Several[Any]) -> Array: ...
    def variance_time(self, days: Any) -> Any:
        r"""The variance of the number of events in an arbitrary window of k days.

        .. math:: V_k = m (1 - m) k + 2 m \sum_{i=1}^{k-1} (k - i) (h_i - m)

        Here m is `rate_`, and h is `conditional_intensity`.

        Parameters
        ----------
        days : int or array-like of int
            The lengths k, from 0.

        Returns
        -------
        float or ndarray
            The variances, shaped as `days`.
        """
        (excess, decay), k = self._count_memory, check_steps("days", days, 0)
        return self.rate_ * ((1 - self.rate_) * k + 2 * excess * _geometric_sums(decay, k)[1])

    @overload
    def index_of_dispersion(self, days: Scalar) -> float: ...
    @overload
    def index_of_dispersion(self, days: Several[Any]) -> Array: ...
    def index_of_dispersion(self, days: Any) -> Any:
        """The variance of the number of events in k days, divided by its mean.

        For independent days it is 1 minus `rate_`. Higher values mean that events cluster.

        Parameters
        ----------
        days : int or array-like of int
            The lengths k, from 1.

        Returns
        -------
        float or ndarray
            The ratios, shaped as `days`.
        """
        return self.variance_time(days) / (self.rate_ * check_steps("days", days, 1))

    @overload
    def count_spectrum(self, omega: Scalar, *, normalize: bool = ...) -> float: ...
    @overload
    def count_spectrum(self, omega: Several[Any], *, normalize: bool = ...) -> Array: ...
    def count_spectrum(self, omega: Any, *, normalize: bool = False) -> Any:
        r"""The spectral density of the daily series of events.

        With m for `rate_`, it integrates to :math:`m (1 - m)` over :math:`[0, \pi]`.

        Parameters
        ----------
        omega : float or array-like
            The frequencies, in radians per day.
        normalize : bool, default=False
            Whether to multiply the density by :math:`\pi / m`.

        Returns
        -------
        float or ndarray
            The density, shaped as `omega`.
        """
        excess, decay = self._count_memory
        spectrum = 1 - self.rate_ + 2 * excess * _cosine_series(decay, omega)
        return spectrum if normalize else spectrum * self.rate_ / np.pi

    @property
    def _variance_between_types(self) -> float:
        return float(self.type_distribution_.prod() * np.diff(1 / self.event_proba_)[0] ** 2)

    @property
    def _interval_memory(self) -> tuple[float, float]:
        """The paper's c and beta."""
        between = self._variance_between_types
        return between and between / self.interval_variance_, self.stay_proba_.sum() - 1

    @property
    def _count_memory(self) -> tuple[float, float]:
        """The paper's A, in a form without cancellation, and W."""
        shares, p = self.type_distribution_, self.event_proba_
        excess = self.rate_ * shares.prod() * (p[0] - p[1]) ** 2 / p.prod()
        return excess, 1 - p @ (1 - self.stay_proba_)


def _geometric_sums(ratio: float, k: Array) -> tuple[Array, Array]:
    """The sums of ratio**(i - 1) and of (k - i) ratio**(i - 1) over i = 1 to k.

    Doubling keeps the digits that the closed forms lose when the ratio is near 1.
    """
    power, plain, weighted = np.ones(k.shape), np.zeros(k.shape), np.zeros(k.shape)
    for bit in reversed(range(int(k.max(initial=0)).bit_length())):
        weighted = weighted * (1 + power) + (k >> (bit + 1)) * plain
        plain, power = plain * (1 + power), power**2
        odd = (k >> bit) & 1
        weighted, plain, power = weighted + odd * plain, plain + odd * power, power * ratio**odd
    return plain, weighted


def _cosine_series(ratio: float, omega: Any) -> Any:
    """The sum of ratio**(k - 1) cos(k omega) over k >= 1."""
    angles = np.asarray(omega, dtype=float)
    if not np.isfinite(angles).all():
        raise ValueError(f"omega must be finite angular frequencies; got {omega!r:.60}.")
    return (np.cos(angles) - ratio) / ((np.cos(angles) - ratio) ** 2 + np.sin(angles) ** 2)
