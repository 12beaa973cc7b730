"""Where pickles made by version 0.1 look for `ErrorEstimate`."""

from .accuracy.estimate import ErrorEstimate

__all__ = ["ErrorEstimate"]
