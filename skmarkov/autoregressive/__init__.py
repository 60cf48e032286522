"""Autoregressive models of bounded and unbounded counts."""

from skmarkov.autoregressive._adaptive import AdaptiveCounts
from skmarkov.autoregressive._bicnar import BiCNAR
from skmarkov.autoregressive._count_cnar import CountCNAR
from skmarkov.autoregressive._inar import INAR
from skmarkov.autoregressive._ingarch import INGARCH
from skmarkov.autoregressive._spatio_temporal import SpatioTemporalCNAR

__all__ = ["INAR", "INGARCH", "AdaptiveCounts", "BiCNAR", "CountCNAR", "SpatioTemporalCNAR"]
