"""The errors that we raise, and the warnings that stay on results."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from types import FrameType


class Sysid2ctrlError(ValueError):
    """Something that the caller can put right. The message names the cause."""


class DataError(Sysid2ctrlError):
    """A log cannot be read, or cannot support what was asked of it."""


class OptionError(Sysid2ctrlError):
    """An argument is of the wrong kind, shape or size."""


class ModelError(Sysid2ctrlError):
    """A model lacks the form or the property that a step needs."""


class DesignError(Sysid2ctrlError):
    """No controller exists for this model and these weights."""


class FormatError(Sysid2ctrlError):
    """A saved result is damaged, of another kind, or from a newer version."""


class Sysid2ctrlWarning(UserWarning):
    """Something was assumed, dropped or repaired. Warnings stay on the result; `str` gives their text."""

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and str(other) == str(self)

    def __hash__(self) -> int:
        return hash(str(self))


class DataWarning(Sysid2ctrlWarning):
    """The log has faults, or was changed on reading."""


class ExcitationWarning(Sysid2ctrlWarning):
    """The inputs moved too little, or too much alike, to show all of the plant."""


class FewMovesWarning(ExcitationWarning):
    """An input made one move, which shows little and may still be enough."""


class NoEffectWarning(ExcitationWarning):
    """The log shows no effect of any input."""


class FeedbackWarning(Sysid2ctrlWarning):
    """An input followed the outputs in a way that limits what can be identified."""


class ModelWarning(Sysid2ctrlWarning):
    """The model's structure was capped or changed, or the model is doubtful."""


class ConvergenceWarning(Sysid2ctrlWarning):
    """An iteration stopped early, or a fallback was used."""


class DesignWarning(Sysid2ctrlWarning):
    """The controller differs from the one that was asked for."""


class UncertainGainWarning(DesignWarning):
    """The steady-state gain is too uncertain for integral action."""


_QUIET = ContextVar("quiet", default=False)


@contextmanager
def quiet() -> Iterator[None]:
    """Keep `announce` silent, for intermediate results that the user never sees."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


def announce(found: Iterable[Sysid2ctrlWarning]) -> tuple[Sysid2ctrlWarning, ...]:
    """Issue each warning once, at the caller's own line, and return them to be kept on the result."""
    kept = tuple(dict.fromkeys(found))
    if kept and not _QUIET.get():
        frame: FrameType | None = sys._getframe()
        level = 1
        while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == "sysid2ctrl":
            frame, level = frame.f_back, level + 1
        for warning in kept:
            warnings.warn(warning, stacklevel=level)
    return kept


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, with a leading space; empty where none is near."""
    by_folded = {choice.casefold(): choice for choice in choices}
    near = get_close_matches(word.casefold(), by_folded, n=1, cutoff=0.5)
    return f" Did you mean {by_folded[near[0]]!r}?" if near else ""
