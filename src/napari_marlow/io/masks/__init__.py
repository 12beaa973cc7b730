"""Turn a mask file, or a rule on values, into True where a value is marked."""

from .files import MaskFile

__all__ = ["MaskFile"]
