"""The command `campaign`."""

from pathlib import Path
from typing import Annotated

from .options import Count, Text
from .parameters import Argument, Option
from .terminal import Status, say


def campaign(
    plan: Annotated[str, Argument(metavar="PLAN", help="A TOML file that lists logs and options.")],
    out: Annotated[str, Option(metavar="DIR", help="The folder for all the jobs.")],
    jobs: Annotated[Count, Option(metavar="N", help="Jobs at a time. By default one for each core.")] = None,
    scheduler: Annotated[
        Text, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
) -> Status:
    """Design for many logs, in parallel.

    \b
    [defaults]
    outputs = ["T1", "T2"]
    inputs = ["Q1", "Q2"]
    [[runs]]
    files = "logs/*.csv"

    Writes a folder for each job, summary.csv and index.html. A rerun does only what is missing or changed. The
    exit status is 1 if a job failed, and otherwise 3 if a verdict is fail.
    """
    from ..campaign.names import INDEX_FILE
    from ..campaign.runner import run_campaign

    result = run_campaign(plan, out, jobs=jobs, scheduler=scheduler)
    say(f"{result.summary()}\nOpen {Path(result.folder, INDEX_FILE)} for the details.")
    if result.failed:
        return Status.OTHER
    return Status.FAIL if any(row["verdict"] == "fail" for row in result.rows) else Status.DONE
