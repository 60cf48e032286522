"""The reasons for a model's predictions: for each row, and on average."""

from skmarkov.inspection._explain import explain
from skmarkov.inspection._marginal import marginal_effects

__all__ = ["explain", "marginal_effects"]
