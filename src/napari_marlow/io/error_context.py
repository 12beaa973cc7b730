"""Name the file in whatever goes wrong with it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import FileError, OutputError
from .url import Location

#: Libraries that are installed by another name than they are imported by.
_PROJECTS = {"rsciio": "rosettasciio"}
#: The extra that includes a library, if that is not "formats".
_EXTRAS = dict.fromkeys(["nd2", "liffile", "pylibCZIrw"], "microscopes") | {"aiohttp": "remote"}


@contextmanager
def naming_file(path: Location, doing: str) -> Iterator[None]:
    """Name the file in any error, since a decoder that meets a damaged one may raise anything."""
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
            cause = f"it is truncated or damaged ({cause})."
        raise FileError(f"{path}: can't be {doing}: {cause}") from error


def check_length(path: Path, needed: int) -> None:
    """Refuse a file that is shorter than its header says."""
    size = path.stat().st_size
    if size < needed:
        raise FileError(
            f"{path}: the header calls for {needed:,} bytes, and the file has {size:,}. "
            "It is truncated, or its header is wrong."
        )
