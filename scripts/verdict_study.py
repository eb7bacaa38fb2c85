"""The verdict against the truth, on simulated logs of every kind.

    python -m scripts.verdict_study ROWS.jsonl [LOGS] [FIRST]

Logs are numbered, and a number fixes the plant, the test, the seed and the kind of controller. Each of the LOGS
from FIRST on that the file lacks is designed for and appended as a row, so a run can be stopped and extended, and
several runs with different FIRST can share a file. Then the whole file is counted. Bounds were chosen on numbers
below 10,000. Numbers from 100,000 on are of ten nonlinear plants that the local models were not made to match.
Each controller is closed on the plant that made its log:

    good      single loops: peak sensitivity at most 2.2, and load error at most twice that of the best PI;
              random tests: cost at most 25% above the optimum;
              nonlinear plants: no ringing at five operating points, and for a schedule a quick response at each
    poor      peak over 3, error over 5 times, cost over twice the optimum, or ringing that is slow to fade
    unstable  unstable, or still hunting after 20 response times
    fair      the rest
"""

import json
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import sysid2ctrl as sc
from scripts.simulated import intricate, loops, nonlinear, random_tests, valves
from tests.loops import optimal_cost, oracle_cost

KINDS = (
    "everyday",
    "nonlinear",
    "random test",
    "everyday",
    "scheduled",
    "troubled",
    "everyday",
    "random test",
)
INTRICATE = 100_000
TRUTHS, VERDICTS = ["good", "fair", "poor", "unstable"], ["pass", "caution", "fail", "refused"]


def graded(
    figures: list[float], good: list[float], poor: list[float], unstable: bool
) -> tuple[str, list[float]]:
    truth = (
        "good"
        if np.less_equal(figures, good).all()
        else "poor"
        if np.greater(figures, poor).any()
        else "fair"
    )
    return "unstable" if unstable else truth, figures


def case(number: int):
    """What the log is, the log, the options of `design`, and the function that grades a controller."""
    rng, kind = np.random.default_rng([number, 14]), KINDS[number % len(KINDS)]
    plants = nonlinear.plants if number < INTRICATE else intricate.plants
    kind = kind if number < INTRICATE else ("nonlinear", "scheduled")[number % 2]
    options = {"controller": "pid"} if rng.random() < 0.25 else {}
    if kind == "random test":
        family = str(rng.choice(list(random_tests.families(0))))
        system, data, q, r = random_tests.random_test(family, number)

        def excess(controller):
            ratio = oracle_cost(system, controller) / optimal_cost(system, q, r)
            return graded([ratio], [1.25], [2], np.isinf(ratio))

        return (kind, family, ""), data, {"q": q, "r": r, "integral": False}, excess
    if kind in ("nonlinear", "scheduled"):
        family, test = str(rng.choice(list(plants(0)))), str(rng.choice(nonlinear.TESTS))
        curved, y, u, d = nonlinear.nonlinear_log(family, test, number, plants)
        quick = 4.0 if kind == "scheduled" and curved.load != "in time" else np.inf

        def steps(controller):
            found = [
                nonlinear.small_step(curved, controller, *place) for place in nonlinear.places(curved, u, d)
            ]
            error, ringing = np.max(found, axis=0)
            return graded([error, ringing], [quick, 0.01], [np.inf, 0.05], not ringing < 0.2)

        options |= {"limits": (0, 100)} | ({"schedule": "auto"} if kind == "scheduled" else {})
        return (kind, family, test), sc.PlantData(y, u, d, dt=1.0), options, steps
    family = str(rng.choice(list(loops.PLANTS)))
    test = str(rng.choice(loops.TESTS if kind == "everyday" else valves.INFORMATIVE + valves.UNINFORMATIVE))
    plant, y, u = (loops.everyday_log if kind == "everyday" else valves.troubled_log)(family, test, number)

    def margins(controller):
        peak, error = loops.score(plant, controller)
        return graded([peak, error], [2.2, 2], [3, 5], np.isinf(peak))

    kind = "nothing to learn" if test in valves.UNINFORMATIVE else "everyday"
    return (kind, family, test), sc.PlantData(y, u, dt=1.0), options, margins


def row(number: int) -> dict:
    (kind, family, test), data, options, grade = case(number)
    found = {"number": number, "kind": kind, "family": family, "test": test, "pid": "controller" in options}
    start = time.process_time()
    try:
        result = sc.design(data, **options)
    except sc.Sysid2ctrlError as error:
        return found | {"verdict": "refused", "truth": "no controller", "checks": [str(error)]}
    seconds, (truth, figures), linearity = (
        time.process_time() - start,
        grade(result.controller),
        result.model.linearity,
    )
    return found | {
        "verdict": result.verdict,
        "truth": truth,
        "figures": [float(f"{figure:.3g}") for figure in figures],
        "checks": [
            reason.check or reason.finding for reason in result.validation.findings if reason.level != "pass"
        ],
        "tested": linearity.tested,
        "varies": bool(linearity.dependences),
        "backlash": bool(linearity.backlash.any()),
        "seconds": round(seconds, 1),
    }


def count(rows: pd.DataFrame) -> None:
    table = pd.crosstab([rows.kind, rows.truth], rows.verdict).reindex(columns=VERDICTS, fill_value=0)
    print(f"| Logs | The true loop | {' | '.join(VERDICTS)} |\n{'|---' * (2 + len(VERDICTS))}|")
    for kind in [*sorted(set(rows.kind)), "**All**"]:
        part = table.groupby("truth").sum() if kind == "**All**" else table.loc[kind]
        for truth in (each for each in [*TRUTHS, "no controller"] if each in part.index):
            print(f"| {kind} | {truth} | {' | '.join(map(str, part.loc[truth]))} |")
    passed, good = (
        rows[rows.verdict == "pass"],
        rows[(rows.truth == "good") & (rows.kind != "nothing to learn")],
    )
    print(
        f"\n{len(rows)} logs. Passes that are unstable or hunt: {passed[passed.truth == 'unstable'].number.tolist()}"
    )
    print(f"Good loops that pass: {(good.verdict == 'pass').mean():.0%} of {len(good)}")
    tested = rows[rows.tested.eq(True)]
    curved, faulty = (
        tested.kind.isin(["nonlinear", "scheduled"]),
        tested.test.isin(["backlash", "sticking valve"]),
    )
    for name, part in (("linear", tested[~curved & ~faulty]), ("nonlinear", tested[curved])):
        print(f"Said to vary: {int(part.varies.sum())} of {len(part)} {name} plants")
    for name, part in (("with", tested[tested.test == "backlash"]), ("without", tested[~faulty])):
        print(f"Backlash named: {int(part.backlash.sum())} of {len(part)} logs {name} it")


def main(path: Path, logs: int = 0, first: int = 10_000) -> None:
    warnings.simplefilter("ignore", sc.Sysid2ctrlWarning)

    def stored() -> list[dict]:
        return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []

    for number in sorted(set(range(first, first + logs)) - {each["number"] for each in stored()}):
        line = json.dumps(row(number))
        with path.open("a") as file:
            file.write(line + "\n")
    if not stored():
        sys.exit(f"{path} has no rows yet. Give a number of logs.")
    count(pd.DataFrame(stored()).drop_duplicates("number"))


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
