"""Speed beside the peers, on the same data in the same run. A row fails unless the answers are of equal quality.

    pip install -e ".[benchmark]"
    python scripts/benchmark.py [GROUP ...]

The groups are regression, armax, whole_path, single_loop, pid, mpc, reading, scale and command. All take about ten
minutes, and need two idle cores.
"""

import sys
from importlib import import_module
from pathlib import Path

GROUPS = ["regression", "armax", "whole_path", "single_loop", "pid", "mpc", "reading", "scale", "command"]


def main(groups: list[str]) -> None:
    if not set(groups) <= set(GROUPS):
        sys.exit(__doc__)
    sys.path.insert(0, str(Path(__file__).resolve().parent.parent))
    for group in groups:
        for label, ours, other in import_module(f"scripts.benchmarks.{group}").run():
            ratio = (
                f"{other / ours:.3g} times as fast" if ours < other else f"{ours / other:.3g} times as long"
            )
            print(f"{label}: {ours:.3g} s against {other:.3g} s, {ratio}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or GROUPS)
