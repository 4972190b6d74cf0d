"""Gradient estimators for the published methods, and the protocol for writing one's own."""

from sskw_opt._published.differences import (
    CentralDifference,
    ForwardDifference,
    NoisyJacobian,
    SimultaneousPerturbation,
)
from sskw_opt._published.protocol import GradientEstimator

__all__ = [
    "CentralDifference",
    "ForwardDifference",
    "GradientEstimator",
    "NoisyJacobian",
    "SimultaneousPerturbation",
]

# So that pickles hold the public names.
CentralDifference.__module__ = ForwardDifference.__module__ = __name__
NoisyJacobian.__module__ = SimultaneousPerturbation.__module__ = __name__
