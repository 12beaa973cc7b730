"""The "Complete image" widget."""

from .main import CompleteImage

__all__ = ["CompleteImage"]
