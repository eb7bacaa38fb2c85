"""What suits only a process of our own, since it changes the settings for good."""

from __future__ import annotations

import atexit
import gc
import importlib.util
import os
import signal
import sys
from collections.abc import Sequence
from types import FrameType

from ..common.interrupts import interrupts_held

# SciPy names these as it starts, for functions of its own that we do not call.
_DEFERRED = ("numpy.f2py", "numpy.testing", "numpy.ma", "numpy.polynomial", "scipy.spatial")


def economise() -> None:
    """Spare the garbage collector its searches of all that imports make, and BLAS the threads that we never use."""
    gc.set_threshold(200_000, 20, 20)
    atexit.register(gc.freeze)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def insist_on_interrupts() -> None:
    """Raise Ctrl-C again at the end of any import that it cuts into.

    While a compiled module starts, it may swallow a KeyboardInterrupt, or turn it into an ImportError.
    """
    already = _imports(sys._getframe())

    def pressed(number: int, frame: FrameType | None) -> None:
        under_way = [each for each in _imports(frame) if each not in already]

        def at_its_end(frame: FrameType, event: str, value: object) -> None:
            if event == "return" and frame is under_way[-1]:
                raise KeyboardInterrupt

        if under_way:
            sys.setprofile(at_its_end)
        raise KeyboardInterrupt

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, pressed)


def _imports(frame: FrameType | None) -> list[FrameType]:
    """The frames of the import system from `frame` outwards."""
    found = []
    while frame is not None:
        if frame.f_code.co_filename.startswith("<frozen importlib._bootstrap"):
            found.append(frame)
        frame = frame.f_back
    return found


def defer_imports() -> None:
    """Spare the numerical libraries the imports that a command seldom needs. Each still loads when it is used."""
    for name in _DEFERRED:
        if name not in sys.modules and (spec := importlib.util.find_spec(name)) and spec.loader:
            spec.loader = loader = importlib.util.LazyLoader(spec.loader)
            sys.modules[name] = module = importlib.util.module_from_spec(spec)
            loader.exec_module(module)
            parent, _, child = name.rpartition(".")
            setattr(sys.modules[parent], child, module)
    _arrow_without_pandas()


def _arrow_without_pandas() -> None:
    """Arrow imports pandas to ask whether a list is a Series, which takes as long as a design.

    So its first such question is put while pandas cannot be found. It still imports pandas where it needs it.
    """
    if "pyarrow" in sys.modules or "pandas" in sys.modules:
        return
    import pyarrow

    sys.meta_path.insert(0, finder := _NoPandas())
    try:
        # Arrow discards any error of the imports that it tries here, and Ctrl-C with them.
        with interrupts_held():
            pyarrow.array([0])
    finally:
        sys.meta_path.remove(finder)


class _NoPandas:
    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name)
