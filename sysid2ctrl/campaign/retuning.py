"""The ranking of a campaign's PID loops by what retuning would gain."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

from ..common.text import table
from ..controllers.pid.comparison import PidComparison
from ..validation.result import Validation

COLUMNS = ("retuning_rank", "retuning_gain", "retuning", "lq_gain")
"""In summary.csv only where some job has them."""


def retuning_cells(validation: Validation) -> dict[str, Any]:
    """A job's cells, if its controller is a PID."""
    if not isinstance(found := validation.details, PidComparison):
        return {}
    known = not math.isnan(found.retuning_gain)
    present = {"retuning_gain": found.retuning_gain, "retuning": found.advice[0]} if known else {}
    return {"lq_gain": found.lq_gain if math.isfinite(found.lq_gain) else math.nan, **present}


def ranked(rows: Iterable[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    """The jobs whose present settings are known: those to retune, the others, and those whose verdict is fail.

    Each group is in the order of falling gain. A loop with thin margins needs retuning though its gain is negative.
    """

    def place(row: Mapping[str, Any]) -> tuple[bool, bool, float]:
        return row["verdict"] == "fail", not row["retuning"].startswith("Retune"), -row["retuning_gain"]

    return sorted((row for row in rows if "retuning_gain" in row), key=place)


def with_ranks(rows: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """The rows in their own order, each with its `retuning_rank` from 1 if it has one."""
    rows = list(rows)
    ranks = {row["name"]: {"retuning_rank": k} for k, row in enumerate(ranked(rows), start=1)}
    return [{**row, **ranks.get(row["name"], {})} for row in rows]


def ranking_lines(rows: Iterable[Mapping[str, Any]], most: int) -> list[str]:
    """The head of the ranking, as text."""
    cells = [
        (row["name"], f"{row['retuning_gain']:.0%}", row["verdict"], row["retuning"].partition(":")[0])
        for row in ranked(rows)[:most]
    ]
    heading = (
        "Loops to retune come first. The gain is the share of the load error that retuning would remove:"
    )
    return [heading, table(["job", "gain", "verdict", "advice"], cells)] if cells else []
