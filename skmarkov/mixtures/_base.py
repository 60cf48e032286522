"""What the mixture models share."""

from collections.abc import Iterable

from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skmarkov._base._labels import LabelModel
from skmarkov._base._summary import no_data_error
from skmarkov._inference.counting import Windows
from skmarkov._utils.validation import Array, check_bounded, check_integer, check_number, warn
from skmarkov.mixtures._em import maximise
from skmarkov.mixtures._mixture import LagMixture


class MixtureModel(LabelModel):
    order: int
    alpha: float
    max_iter: int
    tol: float
    _counts: Windows

    def _check_params(self) -> None:
        super()._check_params()
        check_bounded("order", self.order, 1)
        check_number("alpha", self.alpha, 0)
        check_integer("max_iter", self.max_iter, 1)
        check_number("tol", self.tol, 0)

    def _maximise(self, mixture: LagMixture, starts: Iterable[Array]) -> Array:
        run = maximise(mixture, starts, int(self.max_iter), float(self.tol))
        self.n_iter_, self.converged_ = run.n_iter, run.converged
        self.log_likelihood_ = mixture.log_likelihood(run.theta)
        if not run.converged:
            warn(
                f"{type(self).__name__} did not converge in {self.max_iter} iteration(s). Raise "
                "max_iter or tol, or lower the order.",
                ConvergenceWarning,
            )
        return run.theta

    def _fitted_windows(self) -> Windows:
        check_is_fitted(self)
        if not hasattr(self, "_counts"):
            raise no_data_error(self)
        return self._counts
