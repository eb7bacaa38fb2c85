"""How `design` grows with the length of the log and the size of the plant. Each case runs in a fresh process."""

import resource
import subprocess
import sys
import time
import warnings

import sysid2ctrl as sc
from scripts.simulated import sized
from sysid2ctrl.measurements.quality.screening import used_stretches


def _passes(data: sc.PlantData, **options) -> None:
    if (result := sc.design(data, **options)).verdict != "pass":
        sys.exit(f"A quick design counts only if it passes:\n{result.validation.summary()}")


def _scheduled(data: sc.PlantData) -> None:
    if not isinstance(sc.design(data, schedule="auto").controller, sc.ScheduledController):
        sys.exit("No schedule was found.")


def _stretches(data: sc.PlantData) -> None:
    if not used_stretches(data):
        sys.exit("No stretch was left out.")


CASES = {
    "2×2": (lambda n: sized.unit(2, 2, n), _passes),
    "4×4": (lambda n: sized.unit(4, 4, n), _passes),
    "10×10": (lambda n: sized.unit(10, 10, n), _passes),
    "20×10": (lambda n: sized.unit(20, 10, n), _passes),
    "PID": (lambda n: sized.unit(2, 2, n), lambda data: _passes(data, controller="pid")),
    "schedule": (sized.curved_valve, _scheduled),
    "stretches": (sized.routine, _stretches),
}


def measure(case: str, samples: int) -> tuple[float, float]:
    """Seconds, and the process's peak memory in GB."""
    command = [sys.executable, "-m", "scripts.benchmarks.scale", case, str(samples)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"{case}, {samples} samples: {done.stderr}")
    seconds, memory = map(float, done.stdout.split())
    return seconds, memory


def run() -> list[tuple[str, float, float]]:
    rows = []
    for case, label, samples in (
        ("4×4", "design, 4×4", 100_000),
        ("PID", "design with a PID, 2×2", 100_000),
        ("schedule", "design with a schedule, 1×1", 100_000),
        ("stretches", "the search for informative stretches", 100_000),
    ):
        (short, little), (long, much) = measure(case, samples), measure(case, 10 * samples)
        rows.append(
            (
                f"{label}: {10 * samples:,} samples ({much:.2f} GB) beside {samples:,} ({little:.2f} GB)",
                long,
                short,
            )
        )
    small, _ = measure("2×2", 20_000)
    for case in ("10×10", "20×10"):
        large, memory = measure(case, 20_000)
        rows.append((f"design, 20,000 samples: {case} ({memory:.2f} GB) beside 2×2", large, small))
    return rows


if __name__ == "__main__":
    warnings.simplefilter("ignore", sc.Sysid2ctrlWarning)
    make, work = CASES[sys.argv[1]]
    log, _ = make(int(sys.argv[2])), sc.design
    start = time.perf_counter()
    work(log)
    print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9)
