"""Machine code on disk, under a name that changes whenever the code would.

numba's own cache stamps a kernel by its file alone, and finds the code through an index that is
saved apart from it. Here one file holds one compiled signature, and is named by a hash of all that
went into it. It appears in one step or not at all, so there is no index to go stale and no lock.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import pickle
import re
import secrets
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.core.sigutils import normalize_signature

from gbp_regions.runtime.frozen_values import digest_of
from gbp_regions.runtime.waiting import compiling

_IMPORT = re.compile(rb"^(?:from +([\w.]+) +import +(\([^)]*|.*)|import +([\w.]+))", re.MULTILINE)
_CHECKSUM_BYTES = 32


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """One kernel's files, in the folder where numba would keep them."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        module = str(function.__module__)
        # Windows allows no angle brackets, as in "<locals>".
        self._stem = re.sub(r"[^\w.]", "", f"{module.rpartition('.')[2]}.{function.__qualname__}")
        # Read now: by the first call an upgrade may have replaced the files that were imported.
        self._sources = _sources_digest(module)
        self._found: dict[Any, bool] = {}

    def has(self, signature: Any, codegen: Any) -> bool:
        """Whether the code was on disk when this was first asked."""
        if signature not in self._found:
            self._found[signature] = any(map(os.path.exists, self._paths(signature, codegen)))
        return self._found[signature]

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for path in self._paths(signature, context.codegen()):
            with contextlib.suppress(OSError):
                data = path.read_bytes()
                checksum, payload = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
                if checksum == hashlib.sha256(payload).digest():  # not cut short by a crash
                    return CompileResult._rebuild(context, *pickle.loads(payload))  # noqa: SLF001
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # A full disk, or no writable folder, costs the cache and not the result.
        with contextlib.suppress(OSError, RuntimeError):
            name = self._name(signature, compiled.codegen)
            if name is None or not self._numba.check_cachable(compiled):
                return
            self._numba.locator.ensure_cache_path()
            path = Path(self._numba.locator.get_cache_path(), name)
            payload = dumps(self._numba.reduce(compiled))
            draft = path.with_name(f".{secrets.token_hex(8)}.part")
            try:
                draft.write_bytes(hashlib.sha256(payload).digest() + payload)
                os.replace(draft, path)
                compiling.has_saved = True
            finally:
                draft.unlink(missing_ok=True)
            for other in path.parent.glob(f"{self._stem}-*.kernel"):
                if self._sources not in other.name:
                    other.unlink(missing_ok=True)

    @functools.cached_property
    def _numba(self) -> Any:
        """Finds a writable folder or raises ``RuntimeError``, and turns code into bytes."""
        return caching.CompileResultCacheImpl(self._function)

    def _paths(self, signature: Any, codegen: Any) -> Iterator[Path]:
        """Where the code may be. numba passes over a read-only folder, but an image's is one."""
        source, name = self._function.__code__.co_filename, self._name(signature, codegen)
        if name is None:
            return
        if numba.config.CACHE_DIR:
            part = caching._CacheLocator.get_suitable_cache_subpath(source)  # noqa: SLF001
            yield Path(numba.config.CACHE_DIR, part, name)
        else:
            yield Path(source).with_name("__pycache__") / name
        with contextlib.suppress(OSError, RuntimeError):
            yield Path(self._numba.locator.get_cache_path(), name)

    def _name(self, signature: Any, codegen: Any) -> str | None:
        """None if the code depends on something that no name can stand for."""
        if (values := digest_of(self._function)) is None:
            return None
        tools = sys.version, numba.__version__, llvmlite.__version__, numba.config.BOUNDSCHECK
        arguments, _ = normalize_signature(signature)
        # A named tuple's type prints without its fields.
        kinds = [(str(kind), getattr(kind, "fields", None)) for kind in arguments]
        build = _digest(repr((kinds, codegen.magic_tuple(), tools, values)).encode())
        return f"{self._stem}-{self._sources}-{build}.kernel"


@functools.cache
def _sources_digest(module: str) -> str:
    """A hash of a module, and of all that it imports from its own package at any remove."""
    digests = {}
    waiting = [module, "gbp_regions.runtime.compiling", "gbp_regions.runtime.dispatcher"]
    while waiting:
        if (name := waiting.pop()) not in digests:
            digests[name], imported = _read(name)
            waiting += imported
    return _digest(repr(sorted(digests.items())).encode())


@functools.cache
def _read(module: str) -> tuple[str, list[str]]:
    """A loaded module's hash, and the modules of its package that it imports at its top level."""
    try:
        text = Path(sys.modules[module].__file__ or "").read_bytes()
    except (OSError, LookupError, AttributeError):  # with no source to go by, nothing is reused
        text = secrets.token_bytes(16)
    named = []
    for source, members, plain in _IMPORT.findall(text):
        named += [source or plain, *(source + b"." + m for m in re.findall(rb"\w+", members))]
    package, names = module.partition(".")[0] + ".", (name.decode() for name in named)
    return _digest(text), [n for n in names if n.startswith(package) and n in sys.modules]


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
