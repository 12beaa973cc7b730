"""The errors that the command and the widget tell apart, to suggest their own remedies."""

from collections.abc import Callable
from typing import NamedTuple


class Argument(NamedTuple):
    """An argument of the public functions, as a message names it, with or without a value."""

    name: str
    value: object = None

    def __str__(self) -> str:
        return self.name if self.value is None else f"{self.name}={self.value!r}"


class InputError(ValueError):
    """Invalid input. The message is made of text and of the arguments that it names."""

    def __init__(self, *parts: str | Argument) -> None:
        self.parts = parts
        super().__init__(self.worded(str))

    def worded(self, name: Callable[[Argument], str]) -> str:
        """Return the message, with each argument written by ``name``, for example as a flag."""
        return "".join(name(part) if isinstance(part, Argument) else part for part in self.parts)

    @property
    def cause(self) -> str:
        """What is wrong. In the subclasses, the remaining parts of the message give the remedy."""
        return str(self.parts[0])


class NothingKnownError(InputError):
    """An image has no known value."""


class LostPlaneError(InputError):
    """One image of a batch has no known value, and would need its neighbours."""


class TooLargeError(InputError):
    """A result does not fit in memory."""


class OutputError(InputError):
    """The output can't be written. The message starts with its name."""


class OutputExistsError(OutputError):
    """The output holds something else, which may be replaced on request."""

    @classmethod
    def because(cls, cause: str) -> "OutputExistsError":
        """Return the error for a cause, with the advice to overwrite or to choose another path."""
        remedy = (" Pass ", Argument("overwrite", True), " to replace it, or choose another path.")
        return cls(cause, *remedy)


class BusyError(OutputError):
    """Another run is writing to the output."""


class DamagedError(ValueError):
    """A file contradicts its own header. The message is the cause, followed by the remedy."""

    REMEDY = "Copy or export the file again."

    def __str__(self) -> str:
        return f"{self.args[0]} {self.REMEDY}"


class FileError(InputError):
    """Something is wrong with a file. The message starts with its name."""
