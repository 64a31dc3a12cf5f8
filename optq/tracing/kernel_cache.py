"""Numba's cache of compiled kernels, made so that a damaged file or a full disk costs only a compilation."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache


class KernelCache(FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        """None makes Numba compile the kernel."""
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            self._remove_index()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:  # the disk is full, or the index is damaged and cannot be removed
            # Numba writes the index first, so it may now name a file that holds an older kernel's code.
            self._remove_index()

    def _remove_index(self) -> None:
        with suppress(OSError):
            Path(self._cache_file._index_path).unlink()
