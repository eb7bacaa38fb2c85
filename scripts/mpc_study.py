"""How well an MPC holds a limit on the plant that made the log. All plants are simulated.

python scripts/mpc_study.py example [SEEDS]   the tanks of docs/examples/limit.md
python scripts/mpc_study.py loops [SEED]      single loops from everyday logs, with every choice left to design
"""

import contextlib
import io
import re
import sys
import warnings
from pathlib import Path

import numpy as np
from matplotlib import pyplot

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT))

import sysid2ctrl as sc  # noqa: E402
from scripts.simulated.loops import PLANTS, Plant, everyday_log  # noqa: E402

START, LIMIT = 50.0, 65.0


def tanks(seed: int) -> dict:
    """The names that the manual's example leaves behind, under another seed."""
    page = (ROOT / "docs" / "examples" / "limit.md").read_text("utf-8")
    code = "".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    with contextlib.redirect_stdout(io.StringIO()):
        exec(code.replace("default_rng(0)", f"default_rng({seed})"), names := {})
    pyplot.close("all")
    return names


def excess(levels: np.ndarray) -> float:
    """How far the upper level passes its limit, as a share of its way there."""
    return (levels[:, 0].max() - LIMIT) / (LIMIT - START)


def example(seeds: int = 8) -> None:
    for seed in range(seeds):
        found = tanks(seed)
        lq, mpc = found["lq"], found["mpc"]
        ending = f"ends at {mpc[-1, 1]:.2f}; {found['design'].verdict}"
        print(f"seed {seed}: LQ {excess(lq):.1%}, MPC {excess(mpc):.1%}; {ending}")


def closed(plant: Plant, controller, setpoint: float) -> np.ndarray:
    """The true output's change, without noise, after a step in the set point from the operating point."""
    lead, samples = len(plant.b) + plant.delay, int(20 * plant.time)
    y, u, running = np.zeros(lead + samples), np.zeros(lead + samples), controller.start()
    for t in range(lead, lead + samples):
        y[t] = (
            plant.b[1:] @ u[t - plant.delay - 1 : t - lead : -1]
            - plant.a[1:] @ y[t - 1 : t - len(plant.a) : -1]
        )
        u[t] = (running.step(controller.y0 + y[t], controller.y0 + setpoint) - controller.u0)[0]
    return y[lead:]


def loops(seed: int = 300) -> None:
    """The limit is one logged standard deviation away, and the set point one and a half."""
    rows = []
    for family in PLANTS:
        for test in ("staircase", "set-point steps", "oversampled and rounded"):
            plant, y, u = everyday_log(family, test, seed)
            model = sc.identify(sc.PlantData(y, u))
            size = model.log.std[0]
            mpc = sc.design_mpc(model, output_limits=(None, model.y0[0] + size), robust=True)
            run = closed(plant, mpc, 1.5 * size) / size - 1
            rows.append((max(run.max(), 0), np.abs(run[-len(run) // 5 :]).max()))
            print("{}, {}: overshoot {:.1%}, off by {:.1%} at the end".format(family, test, *rows[-1]))
    overshoot, left = np.array(rows).T
    print(
        "Overshoot: median {:.1%}, 90% {:.1%}, largest {:.1%}.".format(*np.quantile(overshoot, [0.5, 0.9, 1]))
    )
    print(f"Settled on the limit to 1%: {(left < 0.01).sum()} of {len(left)}.")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if (study := {"example": example, "loops": loops}.get(sys.argv[1] if sys.argv[1:] else "")) is None:
        sys.exit(__doc__)
    study(*map(int, sys.argv[2:]))
