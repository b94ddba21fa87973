"""The files that hold compiled kernels: one for each signature, each with a checksum."""

import contextlib
import functools
import hashlib
import logging
import pickle
from collections.abc import Hashable
from pathlib import Path

from numba.core.caching import IndexDataCacheFile

_DIGEST_BYTES = hashlib.sha256().digest_size
_log = logging.getLogger("xinterp")


class CheckedFiles:
    """Stands in for the index and data files of Numba's cache, which have two faults.

    Numba numbers a kernel's versions in a shared index, so two workers that compile at once can
    take one number, and later load each other's code. And it runs whatever a file holds, so a
    damaged one crashes the process.
    """

    def __init__(self, files: IndexDataCacheFile) -> None:
        self._files, self.flush = files, files.flush
        # Read now, so that a Numba with other internals fails here and keeps its own way.
        self._name, self._locate = files._data_name, files._data_path
        self._dump, self._open, self._version = files._dump, files._open_for_write, files._version

    def _path(self, key: Hashable) -> Path:
        digest = hashlib.sha256(repr((self._version, key)).encode()).digest()
        return Path(self._locate(self._name(int.from_bytes(digest[:8]))))

    def save(self, key: Hashable, compiled: object) -> None:
        content = self._dump(compiled)
        with contextlib.suppress(OSError), self._open(self._path(key)) as file:  # a full disk, say
            file.write(hashlib.sha256(content).digest() + content)

    def load(self, key: Hashable) -> object | None:
        """The compiled kernel, or None if it must be compiled and saved anew."""
        path = self._path(key)
        try:
            stored = path.read_bytes()
        except OSError:
            _announce()
            return None
        digest, content = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
        if hashlib.sha256(content).digest() == digest:
            return pickle.loads(content)
        _log.warning("xinterp: %s is damaged, and is being compiled again", path)
        return None


@functools.cache
def _announce() -> None:
    _log.warning(
        "xinterp: compiling for this machine. A method's first call takes up to a minute, and "
        "later ones do not wait. `xinterp compile` builds everything at once, in about two minutes"
    )
