"""A solver from another package, in a process of its own.

Such solvers keep global state, print, take no time limit or ignore Ctrl-C. A process can be ended
at any moment, and its crash is not ours.
"""

from __future__ import annotations

import contextlib
import importlib.util
import json
import math
import os
import queue
import signal
import subprocess
import sys
import threading
import time
from typing import IO, Any

from gbp_regions.runtime import clock
from gbp_regions.runtime.memory import memory_limit

_SWITCH = "GBP_REGIONS_OUTSIDE_SOLVERS"
_MAX_BYTES = 3e9
_GLANCE_SECONDS = 0.05
# Ending a solver takes milliseconds, or a second if it has gigabytes to free.
_CLOSING_SECONDS = 5.0
_TAIL_BYTES, _LINE_CHARACTERS = 4096, 200
_HOST = os.path.join(os.path.dirname(__file__), "outside_host.py")


def is_available(package: str) -> bool:
    """Whether the solver in a package can be run."""
    return _may_run_solvers() and _is_installed(package)


def is_missing(package: str) -> bool:
    """Whether installing the package is all that its solver needs."""
    return _may_run_solvers() and not _is_installed(package)


def _may_run_solvers() -> bool:
    # A frozen application's executable is the application itself, and not Python.
    has_python = bool(sys.executable) and not getattr(sys, "frozen", False)
    return os.environ.get(_SWITCH) != "0" and has_python and os.name == "posix"


def _is_installed(package: str) -> bool:
    try:
        return importlib.util.find_spec(package) is not None
    except (ImportError, ValueError):
        return False


class Outside:
    """Runs ``answers(problem)`` from a file, and collects what it yields. Both travel as JSON.

    A solver's file imports nothing of ours, so that the process starts in a few milliseconds.
    When ``time.time()`` reaches ``alarm`` the solver is sent SIGVTALRM, which stays blocked until
    the file unblocks it.
    """

    def __init__(self, file: str, problem: Any, alarm: float = math.inf) -> None:
        self.answers: list[Any] = []
        self.has_ended = False
        self.failure = ""
        """Why it ended before it was done, in one line. Closing it is no failure."""
        # Its answers as bytes, and last of all its failure, which may be empty.
        self._news: queue.SimpleQueue[bytes | str] = queue.SimpleQueue()
        self._process: subprocess.Popen[bytes] | None = None
        self._stderr_tail = b""
        limit = int(min(_MAX_BYTES, memory_limit()))
        try:
            self._process = process = subprocess.Popen(
                [sys.executable, "-P", _HOST, file, str(limit), str(alarm), str(os.getpid())],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,  # Ctrl-C comes to us alone
            )
        except OSError as error:
            self.has_ended, self.failure = True, f"could not start: {error}"
            return
        paths = [path for path in sys.path if isinstance(path, str)]  # imports skip the others too
        self._listener = threading.Thread(target=self._listen, args=[process.stderr], daemon=True)
        self._talker = threading.Thread(
            target=self._talk, args=[process, [paths, problem]], daemon=True
        )
        self._listener.start()
        self._talker.start()

    def wait(self, deadline: float, count: float = math.inf) -> list[Any]:
        """All its answers so far, once there are ``count``, or it has ended, or time is up."""
        while not self.has_ended:
            left = deadline - clock.now() if len(self.answers) < count else 0.0
            try:
                news = self._news.get(timeout=max(min(left, _GLANCE_SECONDS), 0.0))
            except queue.Empty:
                if left <= 0:
                    break
                continue
            if isinstance(news, str):
                self.has_ended, self.failure = True, news
            else:
                self.answers.append(json.loads(news))
        return self.answers

    def close(self) -> None:
        if self._process is None:
            return
        self.wait(-math.inf)  # a failure that has come already is kept
        process, self._process, self.has_ended = self._process, None, True
        # The host is asked to end, not killed, so that it can reap the solver. It is asked again
        # because it starts with our own signal settings, which may ignore the request.
        patience = time.monotonic() + _CLOSING_SECONDS
        while self._listener.is_alive() and time.monotonic() < patience:
            process.terminate()
            self._listener.join(_GLANCE_SECONDS)
        if self._listener.is_alive():  # the host is stuck, or was killed and left the solver
            with contextlib.suppress(OSError):
                os.killpg(process.pid, signal.SIGKILL)
        self._talker.join()
        with contextlib.suppress(OSError), process:  # closes the pipes, and reaps it
            pass
        with contextlib.suppress(ChildProcessError):
            while True:  # what a killed host leaves behind comes to us, if we are process 1
                os.waitpid(-process.pid, 0)

    def _talk(self, process: subprocess.Popen[bytes], request: Any) -> None:
        assert process.stdin
        assert process.stdout
        try:
            message = json.dumps(request).encode() + b"\n"
        except Exception as error:  # if this thread died of it, the caller would wait in vain
            self._news.put(f"could not be sent its problem: {type(error).__name__}: {error}")
            return
        with contextlib.suppress(OSError):
            process.stdin.write(message)
            del message
            process.stdin.flush()
            for line in process.stdout:
                if line == b"done\n":
                    self._news.put("")
                    return
                if line.startswith(b"answer ") and line.endswith(b"\n"):
                    self._news.put(line.removeprefix(b"answer "))
        self._listener.join()
        self._news.put(_describe_failure(process.wait(), self._stderr_tail))

    def _listen(self, stderr: IO[bytes]) -> None:
        """Keep the pipe empty, so that a solver which prints much is never held up."""
        while chunk := os.read(stderr.fileno(), 1 << 16):
            self._stderr_tail = (self._stderr_tail + chunk)[-_TAIL_BYTES:]


def _describe_failure(status: int, stderr: bytes) -> str:
    if status < 0:
        names = {each.value: each.name for each in signal.Signals}
        ending = f"killed by {names.get(-status, f'signal {-status}')}"
    else:
        ending = f"exited with status {status}"
    lines = stderr.decode(errors="replace").strip().splitlines()
    if not lines:
        return ending
    printable = "".join(each if each.isprintable() else " " for each in lines[-1])
    return f"{ending}: {printable.strip()[:_LINE_CHARACTERS]}"
