"""Turn a mask file, or a rule on values, into a boolean array that is True at marked values."""

from .files import MaskFile

__all__ = ["MaskFile"]
