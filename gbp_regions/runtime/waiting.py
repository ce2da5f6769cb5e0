"""What happens while a kernel compiles: the clock stops, and the user is told why they wait."""

from __future__ import annotations

import contextlib
import gc
import logging
import sys
from collections.abc import Callable, Iterator
from typing import Any

from gbp_regions.runtime import clock
from gbp_regions.runtime.progress import progress_bar

# These check input. They compile in a moment, and an error should stay the only line.
_QUIET_MODULES = ("runtime.ragged", "regions.containment", "engine.planning.states")
_NOTICE = (
    "gbp-regions is compiling kernels on their first use, which takes from seconds to about a "
    "minute; `gbp-regions compile` or `rll compile` does it ahead"
)


class _CompileNotice:
    """numba compiles under one lock, so only one thread is ever here."""

    def __init__(self) -> None:
        self.is_expected = False
        """Whether the user has asked for the wait, and so needs no word of it."""
        self.has_saved = False
        """Whether any code has reached the disk, where another process can load it."""
        self._is_announced, self._functions = False, 0
        self._count: Callable[[], object] | None = None

    @property
    def has_compiled(self) -> bool:
        """Whether this process has had to announce a wait."""
        return self._is_announced

    @contextlib.contextmanager
    def __call__(self, function: Callable[..., Any]) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            if self._count is None:  # not inside its caller's compiling
                stack.enter_context(clock.stopped())
                stack.enter_context(_no_garbage_collection())
                stack.callback(setattr, self, "_count", None)
                self._count = stack.enter_context(self._shown(function))
            yield
            self._functions += 1
            self._count()

    @contextlib.contextmanager
    def _shown(self, function: Callable[..., Any]) -> Iterator[Callable[[], object]]:
        """One line in the log for the whole process, and on a terminal a count that then goes."""
        module = str(function.__module__).removeprefix("gbp_regions.")
        logger = logging.getLogger("gbp_regions")
        is_told = not self.is_expected and module not in _QUIET_MODULES
        if is_told and not self._is_announced:
            self._is_announced = True
            logger.warning(_NOTICE)
        is_terminal = getattr(sys.stderr, "isatty", bool)()
        if not (is_told and is_terminal and logger.isEnabledFor(logging.WARNING)):
            yield lambda: None
            return
        layout = f"compiling {module}: {{n}} functions so far"
        with progress_bar(initial=self._functions, bar_format=layout, leave=False) as bar:
            yield bar.update


@contextlib.contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """The compiler makes millions of objects, and the collector would walk them again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


compiling = _CompileNotice()
