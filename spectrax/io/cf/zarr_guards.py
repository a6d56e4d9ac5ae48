"""What stands between Zarr and its storage. This imports zarr, which is optional."""

import posixpath
import secrets
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

from zarr.storage import WrapperStore

from spectrax.base.errors import warn
from spectrax.storage.atomic import ZARR_METADATA
from spectrax.storage.urls import is_refusal


class RemoteStore(WrapperStore):
    """For reading. A bucket that may not be listed refuses what it lacks, with HTTP's 403."""

    _hides_absence: bool | None = None

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        try:
            return await self._store.get(key, prototype, byte_range)
        except Exception as error:
            if not (is_refusal(error) and await self._refuses_absent_files(prototype)):
                raise
        if posixpath.basename(key) not in ZARR_METADATA:
            warn(
                f"The server refuses chunks of {key.partition('/')[0]!r}, as it does files that it "
                "lacks, so they are read as empty. If the store is whole, check its permissions."
            )
        return None

    async def _refuses_absent_files(self, prototype: Any) -> bool:
        if self._hides_absence is None:
            try:
                await self._store.get(secrets.token_hex(8), prototype)
                self._hides_absence = False
            except Exception as error:
                self._hides_absence = is_refusal(error)
        return self._hides_absence


class _Writes:
    """Counts the writes that are under way, and lets no more start once it is closed."""

    def __init__(self) -> None:
        self._changed, self._running, self._is_open = threading.Condition(), 0, True

    @contextmanager
    def one_more(self) -> Iterator[bool]:
        with self._changed:
            self._running += 1
            is_allowed = self._is_open
        try:
            yield is_allowed
        finally:
            with self._changed:
                self._running -= 1
                self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            self._is_open = False
            self._changed.wait_for(lambda: not self._running)


class NewStore(WrapperStore):
    """For writing. When one chunk fails, Zarr goes on with the others in the background, and those
    would make the store again after it was removed."""

    def __init__(self, store: Any, writes: _Writes | None = None, is_copy: bool = False) -> None:
        super().__init__(store)
        self._writes, self._is_copy = writes or _Writes(), is_copy

    def _with_store(self, store: Any) -> Self:
        return type(self)(store, self._writes, self._is_copy)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._store, None, True)

    async def set(self, key: str, value: Any) -> None:
        with self._writes.one_more() as is_allowed:
            # A worker's copy hears nothing of a failure, but it can see that the store has gone.
            if is_allowed and (not self._is_copy or await self._store.exists(".zgroup")):
                await self._store.set(key, value)

    def stop_writing(self) -> None:
        """Returns once no write of this process is under way."""
        self._writes.close()
