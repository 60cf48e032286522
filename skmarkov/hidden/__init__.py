"""Models with hidden states or clusters."""

from skmarkov.hidden._mixture import ChainMixture
from skmarkov.hidden._model import HiddenMarkovModel

__all__ = ["ChainMixture", "HiddenMarkovModel"]
