"""Tools for models that are solved from Laplace transforms and generating functions."""

from optq.tracing.series import Series
from optq.tracing.symbol import batched, where
from optq.transforms.breakdown import FirstBreakdown
from optq.transforms.quadrature import integrate
from optq.transforms.quantiles import quantiles
from optq.transforms.retrial import RetrialModel

__all__ = ["FirstBreakdown", "RetrialModel", "Series", "batched", "integrate", "quantiles", "where"]
