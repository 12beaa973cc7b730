"""Add the file's name to errors that occur while it is read or written."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import DamagedError, FileError, OutputError
from .url import Location

#: The name on PyPI of each library whose import name is different.
_PROJECTS = {"rsciio": "rosettasciio"}
#: The extra that includes a library, if that is not "formats".
_EXTRAS = dict.fromkeys(["nd2", "liffile", "pylibCZIrw"], "microscopes") | {"aiohttp": "remote"}


@contextmanager
def naming_file(path: Location, doing: str) -> Iterator[None]:
    """Turn any error in the block into a `FileError` that names the file.

    ``doing`` completes the phrase "can't be ...", as "read" or "written" does. All exceptions are
    caught, because a decoder may raise any of them for a damaged file.
    """
    try:
        yield
    except (FileError, OutputError):
        raise
    except Exception as error:
        if isinstance(error, ModuleNotFoundError):
            library = (error.name or "").partition(".")[0]
            library = _PROJECTS.get(library, library)
            extra = _EXTRAS.get(library, "formats")
            raise FileError(
                f"{path}: can't be {doing} without {library}, which the '{extra}' extra includes. "
                f"Install it with: python -m pip install {library}"
            ) from error
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        if doing == "read" and not isinstance(
            error, OSError | ValueError | MemoryError | ImportError
        ):
            cause = f"it is truncated or damaged ({cause}). {DamagedError.REMEDY}"
        raise FileError(f"{path}: can't be {doing}: {cause}") from error


def check_length(path: Path, needed: int) -> None:
    """Raise `FileError` if a file has fewer than the ``needed`` bytes that its header implies."""
    size = path.stat().st_size
    if size < needed:
        raise FileError(
            f"{path}: the header calls for {needed:,} bytes, and the file has {size:,}. "
            f"It is truncated, or its header is wrong. {DamagedError.REMEDY}"
        )
