"""A curve of 1,001 points from 200,000 replications, as a whole process, beside another release.

    python -m tests.benchmarks.curves FOLDER [--tries 7]

FOLDER holds that release, unpacked. Both run on one core, in turn, and are judged by CPU time.
Exits 1 unless every curve is right, and that of the probability takes at most half the release's
time in the median.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

import numpy as np

ROOT = Path(__file__).parents[2]
FAIL, REPAIR = 1e-3, 0.1
UNIT = f"""
place Up = 1, Down
transition Fail:   Up -> Down  after exponential(rate = {FAIL})
transition Repair: Down -> Up  after exponential(rate = {REPAIR})
"""
RATE = FAIL + REPAIR


def down(t):
    return FAIL / RATE * -np.expm1(-RATE * t)


def hours_down(t):
    return (FAIL * t - down(t)) / RATE


CURVES = {
    "P{#Up = 1}": lambda t: 1 - down(t),
    "reliability{#Up = 1}": lambda t: np.exp(-FAIL * t),
    "average{#Up = 1}": lambda t: 1 - hours_down(t) / t,
    "firings{Fail}": lambda t: FAIL * (t - hours_down(t)),
}


def seconds(package: Path, folder: str, metric: str, at: str) -> float:
    command = [sys.executable, "-m", "spn", "transient", "unit.net", "--metric", metric, "--at", at]
    command += ["--replications", "200000", "--workers", "1", "--json"]
    environment = {**os.environ, "PYTHONPATH": str(package), "OPENBLAS_NUM_THREADS": "1"}
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
    taken = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    for result in json.loads(done.stdout)["results"][1:]:
        low, high = result["interval"]
        if abs(result["value"] - CURVES[metric](result["time"])) > 1.5 * (high - low):
            sys.exit(f"{package} is wrong: {result}")
    return taken


def spread(values: list[float]) -> str:
    return f"{median(values):.2f} ({min(values):.2f} to {max(values):.2f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path, metavar="FOLDER")
    parser.add_argument("--tries", type=int, default=7)
    options = parser.parse_args()
    runs = (ROOT, "1000"), (ROOT, "0:1000:1"), (options.release.resolve(), "0:1000:1")
    gains = []
    print("| Seconds | One point | 1,001 points | The release | Times as fast |")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "unit.net").write_text(UNIT)
        for metric in CURVES:
            tries = [
                [seconds(package, folder, metric, at) for package, at in runs]
                for _ in range(options.tries)
            ]
            ratios = [old / new for _, new, old in tries]
            gains.append(median(ratios))
            columns = map(spread, [*map(list, zip(*tries, strict=True)), ratios])
            print(f"| `{metric}` |", " | ".join(columns), "|", flush=True)
    sys.exit(0 if gains[0] >= 2 else 1)


if __name__ == "__main__":
    main()
