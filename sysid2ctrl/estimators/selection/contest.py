"""The candidates side by side: their criteria, their weights, and why each lost."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...common.records import Array
from ...models.model import Model
from ...models.ranking import Candidate, Ranking
from ..scaled_log import ScaledLog
from .entry import Entry, Failure, attempt
from .evidence import (
    EXACT,
    PLAUSIBLE,
    errors_of,
    misfit,
    parameter_count,
    penalty,
    rows_to_skip,
    unseen_misfit,
    weights_of,
)
from .holdout import first_unseen

_TIE = 2.0
_RUNNERS_UP = 3
_ALONE = 0.85
LARGE_PLANT = 25
"""In channels: outputs times inputs."""
# The process model is about as good where its errors a response time ahead, as a mean over seen and unseen rows,
# are within this share of the spread.
AS_GOOD = 0.02


class Contest:
    """Candidates weighted by their evidence.

    Attributes
    ----------
    earlier
        Each candidate refitted without the log's last part. None where no part could be spared, where that failed,
        or where the candidate is too far behind to catch up and is not the one that is `wanted` anyway.
    fits
        Their mean fits on that part, `horizon` rows ahead; with no such part, the candidates' own on the whole log.
    """

    def __init__(
        self,
        entries: Sequence[Entry],
        log: ScaledLog,
        horizon: int,
        feedback: bool,
        at_rest: bool,
        wanted: int | None,
    ) -> None:
        self.entries, self.models, self.horizon = entries, [entry.model for entry in entries], horizon
        skip = None if at_rest else rows_to_skip(self.models, log)
        self._errors = [errors_of(model, log, self.horizon, skip) for model in self.models]
        self._penalties = np.array(list(map(penalty, entries, self._errors)))
        self._unseen, self._steps = np.zeros(len(entries)), False
        self.earlier: list[Model | None] = [None] * len(entries)
        self._misses = np.array([np.sqrt((each.ahead**2).mean(axis=0)) for each in self._errors])
        self.fits = 100 * (1 - self._misses.mean(axis=1))
        criteria = np.array([misfit(each.one_step) for each in self._errors]) + self._penalties
        if (first := first_unseen(log.data)) is not None:
            self._try_on_unseen(log, first, skip, feedback, criteria, wanted)
        criteria += self._unseen
        self.criteria = criteria - criteria.min()
        self.weights, self._agreed = weights_of(entries, self.criteria, log, feedback)

    def _try_on_unseen(
        self,
        log: ScaledLog,
        first: int,
        skip: int | None,
        feedback: bool,
        criteria: Array,
        wanted: int | None,
    ) -> None:
        """Until it is refitted, a candidate is credited with its errors on the last part as it has seen it."""
        unseen = log.data[first:]
        count, spread = unseen.statistics.complete_samples, unseen.statistics.std[: log.ny] / log.output_scale
        found = np.array([unseen_misfit(each.ahead[-count:], self.horizon) for each in self._errors])
        self.fits[:], untried = np.nan, set(range(len(found)))
        # Under feedback later inputs give the noise away, so a wrong plant may look better far ahead.
        while due := [
            i
            for i in sorted(untried)
            if i == wanted or self._is_within_reach(i, criteria + found * (not feedback), log, feedback)
        ]:
            for i in due:
                entry = self.entries[i]
                if isinstance(earlier := attempt(entry.model.method, entry.refit, log.data[:first]), Model):
                    self.earlier[i], ahead = (
                        earlier,
                        errors_of(earlier, log, self.horizon, skip).ahead[-count:],
                    )
                    miss, found[i] = np.sqrt((ahead**2).mean(axis=0)), unseen_misfit(ahead, self.horizon)
                    self.fits[i] = 100 * (1 - miss / np.maximum(spread, EXACT)).mean()
                    self._misses[i] = (self._misses[i] + miss) / 2
            untried -= set(due)
            found[[i for i, model in enumerate(self.earlier) if not model and i not in untried]] = found.max()
        self._unseen = found * (not feedback)

    def _is_within_reach(self, i: int, criteria: Array, log: ScaledLog, feedback: bool) -> bool:
        """Whether a candidate would have a weight, were its criterion a little lower."""
        credit = PLAUSIBLE * (np.arange(len(criteria)) == i)
        return bool(weights_of(self.entries, criteria - credit, log, feedback)[0][i])

    def prefer_simple(self, simple: int | None, steps: bool) -> None:
        """Give all weight to a candidate that has nearly all, or to the `simple` one where it is about as good.

        That is where a single loop's criterion ties with the least, and where it leads on a large plant, whose blend
        would have hundreds of states. In a test by `steps`, what a flexible model adds is seldom the plant's and
        cannot be checked, so there it need only come close in its errors.
        """
        leader, alone = int(self.weights.argmax()), np.eye(len(self.weights))
        if simple is not None:
            channels = self.models[simple].D.size
            ties = channels == 1 and self.criteria[simple] < _TIE and self.weights[simple] > 0
            close = steps and (self._misses[simple] < self._misses[self.weights > 0] + AS_GOOD).all()
            if ties or close or (channels >= LARGE_PLANT and simple == leader):
                self.weights, self._steps = alone[simple], steps
        if self.weights.max() >= _ALONE:
            self.prefer_leader()

    def prefer_leader(self) -> None:
        """Give all weight to the candidate that has most."""
        self.weights = np.eye(len(self.weights))[self.weights.argmax()]

    def runners_up(self) -> tuple[Model, ...]:
        """The best few that the log cannot rule out. A blend's own uncertainty already holds theirs.

        A process model of a step test has none, as its own draws visit the other forms.
        """
        leader = int(self.weights.argmax())
        if self._steps or self._errors[leader].one_step.std(axis=0).max() < EXACT:
            return ()
        close = self._agreed & (self.weights < 1) & (abs(self.criteria - self.criteria[leader]) < PLAUSIBLE)
        found = [self.models[i] for i in np.argsort(self.criteria) if close[i]][:_RUNNERS_UP]
        alone = self.weights[leader] == 1
        return tuple(
            m._replace(_diagnostics=None, _uncertainty=m._uncertainty if alone else None) for m in found
        )

    def ranking(self, failures: Sequence[Failure], factor: int) -> Ranking:
        """A row for each candidate and for each method that failed. A row of the contest is `factor` samples."""
        rows = [
            Candidate(
                method=self.models[i].method,
                description=self.models[i].description,
                parameters=parameter_count(self.models[i]),
                criterion=float(self.criteria[i]),
                fit=float(self.fits[i]),
                weight=float(self.weights[i]),
                outcome=self._outcome(i, self.weights),
            )
            for i in np.lexsort((self.criteria, -self.weights))
        ]
        unscored = {"parameters": np.nan, "criterion": np.nan, "fit": np.nan, "weight": 0.0}
        rows += [
            Candidate(
                method=f.method,
                description=f.method,
                outcome=f"{'failed' if f.tried else 'not fitted'}: {f.reason}",
                **unscored,
            )
            for f in failures
        ]
        return Ranking(candidates=tuple(rows), horizon=factor * self.horizon)

    def _outcome(self, i: int, weights: Array) -> str:
        leader = int(weights.argmax())
        if weights[i]:
            return "chosen" if weights[i] == 1 else "in the blend"
        if (behind := self.criteria[i] - self.criteria[leader]) < PLAUSIBLE:
            return (
                "about as good, but adds nothing"
                if self._agreed[i]
                else "is at odds with the log on whether it settles"
            )
        if self._unseen[i] - self._unseen[leader] > behind / 2:
            return "predicts the unseen samples less well"
        dearer = self._penalties[i] - self._penalties[leader]
        return "its further parameters do not pay" if dearer > behind / 2 else "predicts less well"
