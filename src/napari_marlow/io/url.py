"""The address of a store on a server. Its text never shows a password or a token."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

_SCHEME = re.compile(r"[a-z][a-z0-9+.-]+://", re.IGNORECASE)


@dataclass(frozen=True)
class Url:
    """A URL as the user gave it."""

    secret_text: str = field(repr=False)

    def __str__(self) -> str:
        scheme, _, rest = self.secret_text.partition("://")
        # An unencoded password may contain any character, so all text up to the last @ is removed.
        rest = re.split(r"[?#]", rest.partition("?")[0].rpartition("@")[2])[0]
        if "@" in self.secret_text.partition("?")[2] and "/" not in rest:
            rest = re.split(r"[?#]", self.secret_text.rpartition("@")[2])[0]
        return f"{scheme}://{rest.rstrip('/')}"

    @property
    def name(self) -> str:
        """Return the last part of the URL's path."""
        return unquote(str(self).rpartition("/")[2])

    @property
    def is_http(self) -> bool:
        """Return whether the scheme is http or https."""
        return urlsplit(str(self)).scheme in ("http", "https")


#: The location of an input, on disk or on a server.
Location = Path | Url


def locate(text: str | Path | Url) -> Location:
    """Return a URL for text that has a scheme such as https://, and otherwise a path."""
    if isinstance(text, str) and _SCHEME.match(text):
        return Url(text)
    return text if isinstance(text, Url) else Path(text)
