"""Tools for models that are solved from Laplace transforms and generating functions."""

from optq.transforms.breakdown import FirstBreakdown
from optq.transforms.quadrature import integrate
from optq.transforms.retrial import RetrialModel
from optq.transforms.series import Series

__all__ = ["FirstBreakdown", "RetrialModel", "Series", "integrate"]
