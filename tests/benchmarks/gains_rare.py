"""The gain in variance × time of the rare-event methods: `python -m tests.benchmarks.gains_rare`.

Each family has a mild member, which plain simulation can still estimate, and a rare one. The cost
of a run is its squared relative error × its CPU time, pilots included and compiling left out.
Plain simulation's cost for the rare member is that for the mild one, scaled by their rarities.

With `--clocks`, it times `--method auto` to 10% on models in which many clocks run.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from scipy import stats

from tests.analysis.rare.models import (
    EXP,
    FIXED,
    LOGNORMAL,
    WEIBULL,
    WIDE,
    Case,
    erlang_b,
    loss,
    pool,
    sample,
    shared_crew,
    standby,
)
from tests.audit.rare import LOSS_WEIBULL


def queue(size):
    return Case(standby(size, EXP, 0.5), 0.5 ** (size + 1) / (1 - 0.5 ** (size + 1)))


def blocking(servers):
    return Case(loss(servers, WEIBULL), erlang_b(servers))


def units(q):
    return Case(pool(3, "P{#Up = 0}", WEIBULL, LOGNORMAL, 1 / q - 1), q**3)


def mttf(life):
    return Case(pool(3, "time_to{#Up = 0}", mttf=life), at=())


def mission(life):
    return Case(pool(3, "1 - reliability{#Up > 0}", mttf=life), at=(life,))


def tail(z):
    return sample(f"random X = normal(0, 1)\nmetric M = P{{X > {z}}}", stats.norm.sf(z))


# The mild member, the rare one, and how many times fewer firings of a plain run lead to the event.
FAMILIES = {
    "M/M/1/40 is full": (queue(14), queue(40), 2.0**26),
    "Weibull loss system, 24 servers": (
        blocking(14),
        blocking(24),
        14 / 24 * erlang_b(14) / erlang_b(24),
    ),
    "3 Weibull units are down": (units(1e-2), units(1e-3), 100),
    "MTTF of 3 units": (mttf(100), mttf(1e4), 1e4),
    "Unreliability of 3 units": (mission(100), mission(1e4), 1e4),
    "Normal tail at 7σ": (tail(4), tail(7), stats.norm.sf(4) / stats.norm.sf(7)),
}


MANY_CLOCKS = {
    "`loss_weibull.net`: 200 servers, Weibull": LOSS_WEIBULL,
    "The same, fixed times": Case(loss(200, FIXED, load=130), erlang_b(200, 130)),
    "The same, lognormal with sd = 2 × mean": Case(loss(200, WIDE, load=130), erlang_b(200, 130)),
    "40 of 200 Weibull units are down, 10 crews": shared_crew(200, 10, 30, 40),
}


def whole_process(case, seed, workers):
    """Seconds from command to result."""
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder, "model.net")
        model.write_text(case.text)
        options = f"--method auto --max-error 10 --seed {seed} --workers {workers} --json".split()
        command = [sys.executable, "-m", "spn", "stationary", model, *options]
        started = time.perf_counter()
        output = subprocess.run(command, check=True, capture_output=True).stdout
        seconds, result = time.perf_counter() - started, json.loads(output)["results"][0]
    assert abs(result["value"] / case.value - 1) < 0.25, result
    return seconds


def many_clocks(tries, workers):
    print("| Model | Value | Seconds to 10% |\n| --- | --- | --- |")
    for name, case in MANY_CLOCKS.items():
        times = [whole_process(case, seed, workers) for seed in range(1, tries + 1)]
        spread = f"{statistics.median(times):.1f} ({min(times):.1f} to {max(times):.1f})"
        print(f"| {name} | {case.value:.1e} | {spread} |", flush=True)


def cost(case, method, error):
    started = time.process_time()
    report = case.run(method, seed=1, workers=1, relative_error=error, max_time=0)
    spent = time.process_time() - started
    running = spent * report.seconds["run"] / sum(report.seconds.values())
    return report.results[-1].relative_error ** 2 * running


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clocks", action="store_true")
    parser.add_argument("--tries", type=int, default=5)
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    if options.clocks:
        many_clocks(options.tries, options.workers)
        return
    cost(units(1e-3), "importance", 0.1)  # loads the libraries
    print("| Model and metric | Value | `restart` | `importance` |\n| --- | --- | --- | --- |")
    for name, (mild, rare, rarer) in FAMILIES.items():
        static = rare.analysis == "sample"
        default = "monte-carlo" if static else "batch-means" if rare.at is None else "replications"
        plain = cost(mild, default, 0.07) * rarer
        restart = "" if static else f"{plain / cost(rare, 'restart', 0.1):.0e}"
        importance = f"{plain / cost(rare, 'importance', 0.03):.0e}"
        print(f"| {name} | {rare.value:.1e} | {restart} | {importance} |", flush=True)


if __name__ == "__main__":
    main()
