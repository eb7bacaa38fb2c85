"""Tasks on worker processes. A worker's death costs at most its own task."""

from __future__ import annotations

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, Protocol

from ..common.interrupts import interrupts_held

_ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "BLIS_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
    ),
    "1",
)
_POLL_SECONDS = 0.5
_CLOSE_SECONDS = 2


class WorkerLost(Exception):
    """A task gave no answer, because its worker died or could not run it."""


class Workers(Protocol):
    """Somewhere to run tasks. Tasks are handed over only as room appears, which bounds memory."""

    def has_room(self) -> bool:
        """Whether another task may be submitted now."""

    def submit(self, name: str, function: Callable[..., Any], *arguments: Any) -> None:
        """Start a task."""

    def next_finished(self) -> tuple[str, Any]:
        """Wait for a task: its name, and its result or a `WorkerLost`."""

    def close(self) -> None:
        """Abandon whatever still runs."""


class LocalWorkers:
    """Processes on this machine.

    Each is a pool of one: when a member of a larger pool dies, the pool fails every task that it holds.
    """

    def __init__(self, count: int | None) -> None:
        from joblib import cpu_count

        self._count = count or cpu_count()
        self._other_threads = set(threading.enumerate())
        self._idle: list[Any] = []
        self._running: dict[Future[Any], tuple[str, Any]] = {}

    def has_room(self) -> bool:
        return len(self._running) < self._count

    def submit(self, name: str, function: Callable[..., Any], *arguments: Any) -> None:
        from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

        with _interrupts_held():
            while self._idle:
                pool = self._idle.pop()
                with suppress(BrokenProcessPool):  # It died between two tasks, so no task is to blame.
                    self._running[pool.submit(function, *arguments)] = name, pool
                    return
            pool = ProcessPoolExecutor(
                1, initializer=_serve_only, initargs=(os.getpid(),), env=_ONE_THREAD, timeout=300
            )
            self._running[pool.submit(function, *arguments)] = name, pool

    def next_finished(self) -> tuple[str, Any]:
        from joblib.externals.loky import BrokenProcessPool

        while not (done := wait(self._running, _POLL_SECONDS, FIRST_COMPLETED).done):
            pass  # On Windows, a wait without a timeout cannot be interrupted.
        name, pool = self._running.pop(future := done.pop())
        if isinstance(future.exception(), BrokenProcessPool):
            pool.shutdown(kill_workers=True)
            return name, WorkerLost("The worker died during this job: it was killed, or ran out of memory.")
        self._idle.append(pool)
        return name, answer_of(future)

    def close(self) -> None:
        deadline = time.monotonic() + _CLOSE_SECONDS
        # A pool that is shut down before it has taken up its task prints a KeyError.
        while time.monotonic() < deadline and not all(f.running() or f.done() for f in self._running):
            time.sleep(0.01)
        for pool in [*self._idle, *(pool for _, pool in self._running.values())]:
            pool.shutdown(kill_workers=True)
        # A pool does not wait for the thread that frees its semaphores. Cut short by the program's end, that
        # thread leaves a warning about a leak.
        deadline = time.monotonic() + _CLOSE_SECONDS
        for thread in set(threading.enumerate()) - self._other_threads:
            if thread.name == "QueueFeederThread":
                thread.join(max(deadline - time.monotonic(), 0))


def answer_of(future: Any) -> Any:
    """A task's result, or a `WorkerLost` whose cause is what it raised."""
    try:
        return future.result()
    except Exception as error:
        lost = WorkerLost(f"The worker could not finish this job ({type(error).__name__}: {error}).")
        lost.__cause__ = error
        return lost


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Ctrl-C waits until the block ends, and processes started in the block are deaf to it from birth."""
    # Python runs its handler whichever thread takes the signal, so a mask alone does not hold it back.
    with interrupts_held(), ExitStack() as undo:
        if hasattr(signal, "pthread_sigmask"):
            from multiprocessing import resource_tracker

            from joblib.externals.loky.backend import resource_tracker as loky_tracker

            # The first worker would start these two, and starting one clears the mask.
            resource_tracker.ensure_running()
            loky_tracker.ensure_running()
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield


def _serve_only(parent: int) -> None:
    """In a new worker: leave Ctrl-C to the parent, and end when it does, even if it is killed outright."""

    def watch() -> None:
        _wait_for_end(parent)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _wait_for_end(parent: int) -> None:
    if sys.platform == "win32":
        # There a process keeps its parent's number for ever, and a virtual environment's launcher stands between.
        import _winapi

        with suppress(OSError):  # It has ended already.
            _winapi.WaitForSingleObject(
                _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent), _winapi.INFINITE
            )
    else:
        while os.getppid() == parent:
            time.sleep(_POLL_SECONDS)
