"""The candidates that `identify` tried, and why each lost."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ..common.records import Record
from ..common.text import table

if TYPE_CHECKING:
    import pandas as pd


class Candidate(Record):
    """One row of a ranking. A method that failed or was not fitted has NaN scores, and the reason as the outcome.

    Attributes
    ----------
    method, description
        The estimator, and the structure that it chose.
    parameters
        The effective number of parameters.
    criterion
        The penalised likelihood, above the best candidate's: lower is better.
    fit
        The mean fit in percent at the ranking's horizon: on unseen samples, or on all if none could be kept back.
        Of an oversampled log, it is the fit to the means. NaN for a candidate too far behind to be tried on
        unseen samples.
    weight
        Its share in the returned model.
    outcome
        Why it won or lost, in words.
    """

    method: str
    description: str
    parameters: float
    criterion: float
    fit: float
    weight: float
    outcome: str


class Ranking(Record):
    """The candidates of `identify`, which it also gives by index or in a loop.

    Attributes
    ----------
    candidates
        The rows, best first.
    horizon
        The steps ahead at which their fits were taken.
    """

    candidates: tuple[Candidate, ...]
    horizon: int

    def __iter__(self) -> Iterator[Candidate]:
        return iter(self.candidates)

    @property
    def _scored(self) -> int:
        """How many were fitted and scored."""
        return sum(math.isfinite(each.criterion) for each in self.candidates)

    def __len__(self) -> int:
        return len(self.candidates)

    def __getitem__(self, index: int) -> Candidate:
        return self.candidates[index]

    def to_frame(self) -> pd.DataFrame:
        """A row for each candidate."""
        import pandas as pd

        return pd.DataFrame([candidate._fields() for candidate in self])

    def summary(self) -> str:
        """The ranking as a table."""
        header = ["candidate", "parameters", "criterion", f"fit, {self.horizon} ahead", "weight", "outcome"]
        rows = [
            (c.description, c.parameters, round(c.criterion, 1), c.fit, round(c.weight, 2), c.outcome)
            for c in self
        ]
        return table(header, rows)
