"""The transition matrix for a step of another length."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from skmarkov._linalg.exponential import exponential, pulled_back
from skmarkov._tools.chain import as_chain
from skmarkov._utils import ascent
from skmarkov._utils.validation import Array, check_flag, check_number, show
from skmarkov.analysis._dynamics import power_of

_ROUNDING = 1e-10
_MOST_STATES = 200


def rescaled_matrix(chain: Any, step: float, *, approximate: bool = False) -> pd.DataFrame:
    r"""The transition matrix for another step, such as a monthly one from a yearly one.

    .. math:: P^{h} = \exp(h \log P)

    This principal power often has negative entries. If a state can be reached in two steps but
    was never seen reached in one, for instance, no shorter step can give that exactly.

    Parameters
    ----------
    chain : fitted model, array-like or sparse matrix
        A first-order model with finitely many states, or a square matrix whose rows sum to 1.
    step : float
        The new step h in units of the old: 1/12 from years to months.
    approximate : bool, default=False
        Where the power is no transition matrix, use the chain in continuous time that is nearest
        to `chain` in least squares.

    Returns
    -------
    DataFrame of shape (n_states, n_states)
        ``attrs["error"]`` is the largest error of any probability over the original step; 0 if
        the result is exact.

    Raises
    ------
    ValueError
        If the power is no transition matrix, unless `approximate`.

    See Also
    --------
    n_step_matrix : For whole numbers of steps.
    skmarkov.ContinuousTimeChain : Fits rates, which serve every step.

    References
    ----------
    Israel, R. B., Rosenthal, J. S. and Wei, J. Z. (2001). Finding generators for Markov chains via
    empirical transition matrices, with applications to credit ratings. Mathematical Finance 11(2).

    Examples
    --------
    >>> from skmarkov.analysis import rescaled_matrix
    >>> rescaled_matrix([[0.81, 0.19], [0, 1]], 1 / 2).round(6)
         0    1
    0  0.9  0.1
    1  0.0  1.0
    """
    check_number("step", step, 0, 1e15, strict=True)
    check_flag("approximate", approximate)
    chain, error = as_chain(chain), 0.0
    chain.check_square_tables(8, "Merge rare states.")
    if chain.rates is not None:
        power = exponential(chain.rates[None] * step)[0]
    elif step % 1 == 0:
        power = power_of(chain.matrix, int(step))
    elif chain.start is not None and chain.labels.nlevels > 1:
        raise ValueError(
            "Only a chain of order 1 without hidden states has a matrix for part of a step. Fit "
            "MarkovChain(order=1) or ContinuousTimeChain."
        )
    else:
        matrix = chain.matrix.toarray()
        power, fault = _principal_power(matrix, step, chain.labels)
        if fault and not approximate:
            raise ValueError(
                f"This chain has no transition matrix for a step of {step:.4g}: its principal "
                f"power {fault}. Pass approximate=True for the nearest chain that has one, or "
                "fit ContinuousTimeChain to the data."
            )
        if fault:
            rates = _nearest_rates(matrix)
            whole, power = exponential(np.stack([rates, rates * step]))
            error = float(np.abs(whole - matrix).max())
    result = pd.DataFrame(power, chain.labels, chain.labels, copy=False)
    result.attrs["error"] = error
    return result


def _principal_power(matrix: Array, step: float, labels: pd.Index) -> tuple[Array, str]:
    """The power, and what keeps it from being a transition matrix."""
    if np.allclose(matrix @ matrix, matrix, 0, 1e-15):  # every power is the same, though singular
        return matrix, ""
    with np.errstate(all="ignore"):
        power = linalg.fractional_matrix_power(matrix, step)
    if not np.isfinite(power).all() or np.abs(power.sum(axis=1) - 1).max() > 1e-6:
        return matrix, "does not exist"
    if np.abs(power.imag).max() > 1e-7:
        return matrix, "is not real, as when states alternate"
    power = power.real
    if power.min() < -_ROUNDING:
        i, j = np.unravel_index(power.argmin(), power.shape)
        return matrix, f"gives {power.min():.2g} from {show(labels[i])} to {show(labels[j])}"
    power = np.where(power > 1e-15, power, 0)
    return power / power.sum(axis=1, keepdims=True), ""


@dataclass(frozen=True)
class _Closeness:
    """`theta` holds the roots of the rates."""

    matrix: Array

    def slope(self, theta: Array) -> tuple[float, Array]:
        rates = theta.reshape(1, *self.matrix.shape) ** 2
        errors = self.matrix - exponential(rates)
        return -float(np.sum(errors**2)), 4 * theta * pulled_back(rates, errors).ravel()

    def metric(self, theta: Array) -> ascent.Metric:
        return (1 / (8 * theta**2 + 1e-3)).__mul__


def _nearest_rates(matrix: Array) -> Array:
    if len(matrix) > _MOST_STATES:
        raise ValueError(f"approximate=True takes at most {_MOST_STATES} states. Merge rare ones.")
    stays = np.clip(np.diag(matrix), 0.05, 1 - 1e-9)[:, None]
    rates = (matrix + 1e-5) * -np.log(stays) / (1 - stays) * ~np.eye(len(matrix), dtype=bool)
    rates[np.diag(matrix) == 1] = 0  # an absorbing state stays so
    run = ascent.ascend(_Closeness(matrix), ascent.Run(np.sqrt(rates).ravel()), 2000, 1e-20)
    rates = run.theta.reshape(matrix.shape) ** 2
    return np.where(rates > 1e-12, rates, 0)
