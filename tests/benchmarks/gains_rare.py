"""The gain in variance × time of the rare-event methods: `python -m tests.benchmarks.gains_rare`.

Each family has a mild member, which plain simulation can still estimate, and a rare one. The cost
of a run is its squared relative error × its CPU time, pilots included and compiling left out.
Plain simulation's cost for the rare member is that for the mild one, scaled by their rarities.
"""

import time

from scipy import stats

from tests.analysis.rare.models import (
    EXP,
    LOGNORMAL,
    WEIBULL,
    Case,
    erlang_b,
    loss,
    pool,
    sample,
    standby,
)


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


def cost(case, method, error):
    started = time.process_time()
    report = case.run(method, seed=1, workers=1, relative_error=error, max_time=0)
    spent = time.process_time() - started
    running = spent * report.seconds["run"] / sum(report.seconds.values())
    return report.results[-1].relative_error ** 2 * running


def main():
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
