"""spn's speed beside rebop, cimba, SimPy and another release, in one run.

    python -m tests.benchmarks.speed [PART ...] [--release FOLDER] [--tries 7]

Needs the extra `benchmark`. FOLDER holds the release, unpacked. Each figure is the median of the
tries, with their range; a ratio is taken within each try. No kernel is cached. Exits 1 if a median
misses its target.
"""

import argparse
import compileall
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import spn
from tests.benchmarks.peers import EXPECTED, MU, PEERS, SCALE, SHAPE, SIGMA
from tests.engine.models import tangle
from tests.support import REFERENCE, ROOT, reference

_SECONDS = 0.5  # about how long one try lasts
HERE = Path(__file__).parent
GG1 = f"""place Q
transition Arrive: -> Q after weibull(shape = {SHAPE}, scale = {SCALE})
transition Serve: Q -> after lognormal(mu = {MU}, sigma = {SIGMA})
metric P{{#Q > 0}}"""
MODELS = {  # the text, the parameters and the metrics
    "mm1": ((REFERENCE / "mm1.net").read_text(), {}, ["Busy"]),
    "gg1": (GG1, {}, []),
    "ring10": ((REFERENCE / "ring.net").read_text(), {"n": 10}, []),
    "ring1000": ((REFERENCE / "ring.net").read_text(), {"n": 1000}, []),
    "kanban": ((REFERENCE / "kanban.net").read_text(), {"cards": 5}, []),
    "irregular": ((HERE / "irregular.net").read_text(), {}, []),
    "web_cluster": ((ROOT / "nets" / "web_cluster.net").read_text(), {}, []),
    "fleet": ((HERE / "fleet.net").read_text(), {}, []),
    "sites": ((HERE / "sites.net").read_text(), {}, []),
    "tangle1000": (tangle(1000), {}, []),
}
TWICE = "irregular", "web_cluster", "tangle1000"  # as fast as the release
MISSED = []

# For each number of firings that it reads, it prints their rate and the estimate.
_SIMULATOR = """import json, sys, spn
params, metrics = json.loads(sys.argv[1])
model = spn.load("model.net", params, metrics=metrics)
for line in sys.stdin:
    report = spn.stationary(model, max_firings=int(line), seed=1, workers=1)
    print(report.firings / report.seconds["run"] / 1e6, report.results[0].value, flush=True)"""


def spread(values):
    return f"{median(values):.3g} ({min(values):.3g} to {max(values):.3g})"


def ratio(what, these, those, target=0.0):
    ratios = [this / that for this, that in zip(these, those, strict=True)]
    if median(ratios) < target:
        MISSED.append(f"{what}: {median(ratios):.2f}, and the target is {target}")
    return spread(ratios)


def in_turn(tries, *measures):
    return list(zip(*([measure() for measure in measures] for _ in range(tries)), strict=True))


def rate(report):
    return report.firings / report.seconds["run"] / 1e6


def stationary(model, firings=50_000_000, workers=1):
    return spn.stationary(model, max_firings=firings, seed=1, workers=workers)


def environment(package):
    return {**os.environ, "PYTHONPATH": str(package)}


def simulator(package, folder, arguments):
    """A function from firings to their rate and the estimate, and the process behind it."""
    child = subprocess.Popen(
        [sys.executable, "-c", _SIMULATOR, json.dumps(arguments)],
        cwd=folder,
        env=environment(package),
        text=True,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    )

    def simulate(firings):
        print(int(firings), file=child.stdin, flush=True)
        return map(float, child.stdout.readline().split())

    return simulate, child


def one_core(options):
    packages = {"spn": ROOT, **({"release": options.release} if options.release else {})}
    heads = ["spn", *PEERS, "spn ÷ fastest peer", *["spn ÷ release"] * bool(options.release)]
    print(
        "| Million firings a second |", " | ".join(heads), "|\n" + "| --- " * (len(heads) + 1) + "|"
    )
    for name in options.models or MODELS:
        text, *arguments = MODELS[name]
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "model.net").write_text(text)
            started = {who: simulator(x, folder, arguments) for who, x in packages.items()}
            found = measure(name, {who: pair[0] for who, pair in started.items()}, options.tries)
            for _, child in started.values():
                child.communicate()
        own, peers = found["spn"], [found[peer] for peer in PEERS if peer in found]
        cells = [spread(own), *(f"{median(found[p]):.3g}" if p in found else "" for p in PEERS)]
        target = 2.5 if name == "irregular" else 1
        fastest = max(peers, key=median, default=None)
        cells.append(ratio(f"{name} ÷ peer", own, fastest, target) if fastest else "")
        if options.release:
            target = 2 if name in TWICE else 0.95  # no slower, but for noise
            cells.append(ratio(f"{name} ÷ release", own, found["release"], target))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def measure(name, simulators, tries):
    """Each tool's rates. Every estimate is checked."""
    speed, estimate = simulators["spn"](5_000_000)
    truth = EXPECTED.get(name, estimate)
    tolerance = 0.25 if name in EXPECTED else 0.01  # SimPy's runs are short

    def theirs(peer):
        def simulate(wanted):
            firings, seconds, estimate = PEERS[peer][name](int(wanted))
            return firings / seconds / 1e6, estimate

        return simulate, simulate(100_000)[0]

    def checked(who, simulate, speed):
        found, estimate = simulate(_SECONDS * 1e6 * speed)
        assert abs(estimate / truth - 1) < tolerance, f"{who} on {name}: {estimate}, not {truth}"
        return found

    tools = {who: (simulate, max(2 * speed, 8)) for who, simulate in simulators.items()}
    tools |= {peer: theirs(peer) for peer in PEERS if name in PEERS[peer]}
    rates = in_turn(tries, *(lambda who=who: checked(who, *tools[who]) for who in tools))
    return dict(zip(tools, rates, strict=True))


def two_cores(options):
    model = reference("mm1", "Busy")
    measures = (lambda n=n: rate(stationary(model, 100_000_000, n)) for n in (1, 2))
    one, two = in_turn(options.tries, *measures)
    print("Firings a second, two cores ÷ one:", ratio("", two, one))


def scaling(options):
    models = [reference("ring", n=n) for n in (10, 10_000)]
    small, large = in_turn(options.tries, *(lambda m=m: rate(stationary(m, 2e7)) for m in models))
    print("Cost of a firing in ring, n = 10,000 ÷ n = 10:", ratio("", small, large))


def transient(options):
    model = reference("duplex")
    rates = in_turn(
        options.tries,
        lambda: rate(spn.transient(model, 1000, replications=10**6, seed=1, workers=1)),
        lambda: rate(stationary(model)),
    )
    print("duplex, a million replications to t = 1000 ÷ stationary:", ratio("", *rates))


def process(*arguments, package=ROOT):
    """The output and the seconds of a whole Python process."""
    started = time.perf_counter()
    done = subprocess.run([sys.executable, *map(str, arguments)], cwd=package, capture_output=True)
    assert done.returncode in (0, 3), done.stderr
    return done.stdout, time.perf_counter() - started


def whole_process(options):
    command = "-m", "spn", "stationary", REFERENCE / "mm1.net", "--seed", 1, "--json"
    firings = json.loads(process(*command)[0])["firings"]
    commands = {"spn": command, "spn --help": ("-m", "spn", "--help")}
    commands |= {p: ("-m", "tests.benchmarks.peers", p, "mm1", firings) for p in ("rebop", "cimba")}
    times = in_turn(options.tries, *(lambda c=c: process(*c)[1] for c in commands.values()))
    print(f"mm1 to 1%, {firings:,} firings, seconds as a whole process:")
    for name, seconds in zip(commands, times, strict=True):
        print(f"  {name}: {spread(seconds)}")
    print("  fastest peer ÷ spn:", ratio("mm1 to 1%", min(times[2:], key=median), times[0], 3))


def start_up(options):
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "tangle.net")).write_text(tangle(1000))
        command = "-m", "spn", "stationary", file, "--max-firings", 1000, "--workers", 1
        packages = filter(None, (ROOT, options.release))
        measures = (lambda x=x: process(*command, "--seed", 1, package=x)[1] for x in packages)
        own, *release = in_turn(options.tries, *measures)
    print("tangle1000, seconds to a report of 1,000 firings:", spread(own))
    for seconds in release:
        print("  release ÷ spn:", ratio("start-up", seconds, own, 3))


_MEMORY = """import resource, sys, spn
report = spn.stationary(spn.load(sys.argv[1], {"n": 1000}), max_firings=float(sys.argv[2]))
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"""


def large_model(options):
    ring = REFERENCE / "ring.net"
    start = [process("-c", _MEMORY, ring, 100)[1] for _ in range(options.tries)]
    short, long = (int(process("-c", _MEMORY, ring, firings)[0]) for firings in (1e7, 1e9))
    print("ring, n = 1000: seconds to the first firings:", spread(start))
    print(f"  peak memory, 1e9 ÷ 1e7 firings: {long / short:.2f}")


PARTS = one_core, two_cores, scaling, transient, whole_process, start_up, large_model

if __name__ == "__main__":
    parts = {part.__name__: part for part in PARTS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--release", type=lambda folder: Path(folder).resolve(), metavar="FOLDER")
    parser.add_argument("--models", nargs="+", choices=MODELS, help="for one_core")
    parser.add_argument("--tries", type=int, default=7)
    options = parser.parse_args()
    os.environ["SPN_CACHE"] = ""
    for package in filter(None, (ROOT, options.release)):
        compileall.compile_dir(package / "spn", quiet=1)  # as pip does, and has done for the peers
    for part in options.parts or parts:
        parts[part](options)
        print(flush=True)
    sys.exit("\n".join(["Missed:", *MISSED]) if MISSED else 0)
