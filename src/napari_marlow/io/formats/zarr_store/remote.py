"""Read a zarr store on a server through fsspec, retrying requests that fail."""

import asyncio
import base64
from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit

from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, RangeByteRequest, SuffixByteRequest
from zarr.storage import FsspecStore, WrapperStore

from ....errors import FileError
from ...safety.paths import METADATA, ZARR_ROOTS
from ...url import Url

#: Seconds to wait before each further attempt.
PAUSES = (0.2, 1.0, 3.0)
#: A connection that is silent for this many seconds counts as dropped.
TIMEOUT = 60
#: The HTTP statuses that another attempt would not change.
_DENIED = (401, 403)


class RemoteStore(WrapperStore[FsspecStore]):
    """A read-only store in which only a clear "not found" means that a chunk is empty."""

    def __init__(self, url: Url) -> None:
        self.url = url
        address, options = _http_request(url) if url.is_http else (url.secret_text, {})
        try:
            store = FsspecStore.from_url(address, options, True, (FileNotFoundError,))
        except ValueError:
            raise FileError(f"{url}: fsspec does not know this kind of address.") from None
        super().__init__(store)

    def __reduce__(self) -> tuple[type, tuple[Url]]:
        return RemoteStore, (self.url,)

    def __str__(self) -> str:
        return str(self.url)

    def __repr__(self) -> str:
        return f"RemoteStore({self.url})"

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        """Return the bytes stored under a key, or None if the key does not exist."""
        value = await self._with_retries(key, prototype, byte_range)
        if value is not None or key.rpartition("/")[2] in METADATA:
            return value
        # zarr does not store a chunk that holds only the fill value. But a server whose disk has
        # gone says "not found" too, so it is asked again, and must still have the store.
        for name in ZARR_ROOTS:
            if await self._with_retries(name, prototype, None) is not None:
                return await self._with_retries(key, prototype, byte_range)
        raise FileError(f"{self.url}: the store is no longer on the server. {_AGAIN}")

    async def _with_retries(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None
    ) -> Buffer | None:
        for pause in (*PAUSES, None):
            try:
                return _requested_bytes(
                    await self._store.get(key, prototype, byte_range), byte_range
                )
            except Exception as error:
                # The error's own text may hold the whole URL, with its credentials.
                status = getattr(error, "status", None)
                cause = f"HTTP status {status}" if status else type(error).__name__
                is_denied = status in _DENIED or isinstance(error, PermissionError)
            if is_denied:
                raise FileError(
                    f"{self.url}: the server denies access to {key} ({cause}). Check the address "
                    "and the credentials."
                )
            if pause is not None:
                await asyncio.sleep(pause)
        raise FileError(
            f"{self.url}: {len(PAUSES) + 1} requests for {key} failed ({cause}). {_AGAIN}"
        )


_AGAIN = "Check the connection, and run the same command again. The finished tiles are kept."


def _http_request(url: Url) -> tuple[str, dict[str, Any]]:
    """Return the plain address, and the options that send the credentials with each request."""
    from aiohttp import ClientTimeout

    try:
        parts = urlsplit(url.secret_text)
        parts.port  # noqa: B018  # It raises if the password has characters that end the host.
    except ValueError:
        raise FileError(
            f"{url}: write any / ? # or @ in its password as %2F %3F %23 or %40."
        ) from None
    timeout = ClientTimeout(sock_connect=TIMEOUT, sock_read=TIMEOUT)
    options: dict[str, Any] = {"client_kwargs": {"timeout": timeout, "trust_env": True}}
    if parts.query:
        options["params"] = parse_qsl(parts.query, keep_blank_values=True)
    if parts.username is not None:
        pair = f"{unquote(parts.username)}:{unquote(parts.password or '')}"
        options["headers"] = {"Authorization": f"Basic {base64.b64encode(pair.encode()).decode()}"}
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path.rstrip('/')}", options


def _requested_bytes(value: Buffer | None, wanted: ByteRequest | None) -> Buffer | None:
    """Return the bytes that were asked for. A simple server sends the whole file instead."""
    if value is not None and isinstance(wanted, RangeByteRequest):
        return value[wanted.start : wanted.end] if len(value) > wanted.end - wanted.start else value
    if value is not None and isinstance(wanted, SuffixByteRequest):
        return value[max(len(value) - wanted.suffix, 0) :]
    return value
