"""The exact method as a whole process: the Kanban system against Storm, and a stiff chain.

    python -m tests.benchmarks.solver [--cards 5] [--tries 3] [--peers PYTHON] [--release FOLDER]

PYTHON is an interpreter that has stormpy, and FOLDER holds another release, unpacked, which then
solves the stiff chain too. The tools run with their default settings, in turn. Exits 1 unless they
agree, spn is six times as fast as Storm in at most 40% of its memory in every try, and the stiff
chain takes under ten seconds.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import median

ROOT = Path(__file__).parents[2]
KANBAN, STIFF = ROOT / "tests/reference/kanban.net", ROOT / "tests/benchmarks/stiff.net"
CELLS = {1: (0.36, 0.84), 2: (0.42, 0.98), 3: (0.39, 0.91), 4: (0.33, 0.77)}  # reject, pass
HANDOVERS = {
    1: [("enter", 1.0), ("fork", 0.4)],
    2: [("fork", 1.0), ("join", 0.5)],
    3: [("fork", 1.0), ("join", 1.0)],
    4: [("join", 1.0), ("leave", 0.9)],
}
STORM = """
import json, sys, stormpy
program = stormpy.parse_prism_program(sys.argv[1], prism_compatibility=True)
properties = stormpy.parse_properties('R{"entered"}=? [S]', program)
chain = stormpy.build_model(program, properties)
result = stormpy.model_checking(chain, properties[0], only_initial_states=True)
value = result.get_value(chain.initial_states[0])
print(json.dumps({"states": chain.nr_states, "results": [{"value": value}]}))
"""


@dataclass
class Run:
    states: int
    values: list[float]
    wall: float
    cpu: float
    megabytes: float


def prism(cards: int) -> str:
    """The net in the PRISM language, with a module for each cell."""
    lines = ["ctmc"]
    for i, (reject, accept) in CELLS.items():
        (take, taking), (give, giving) = HANDOVERS[i]
        card, work, rework, done = names = [f"{name}{i}" for name in ("c", "w", "r", "d")]

        def move(label: str, source: str, target: str, rate: float) -> str:
            update = f"({source}' = {source} - 1) & ({target}' = {target} + 1)"
            return f"[{label}] {source} > 0 & {target} < {cards} -> {rate}: {update};"

        lines += [
            f"module cell{i}",
            *(f"{name}: [0..{cards}] init {cards * (name == card)};" for name in names),
            move(take, card, work, taking),
            move("", work, rework, reject),
            move("", rework, work, 0.3),
            move("", work, done, accept),
            move(give, done, card, giving),
            "endmodule",
        ]
    return "\n".join([*lines, 'rewards "entered" [enter] true: 1; endrewards'])


def measured(command: list[str], package: Path = ROOT) -> Run:
    with tempfile.TemporaryFile("w+") as output:
        began = time.perf_counter()
        process = subprocess.Popen(command, stdout=output, cwd=package)
        _, status, usage = os.wait4(process.pid, 0)
        wall = time.perf_counter() - began
        output.seek(0)
        text = output.read()
    if status:
        sys.exit(f"{command[0]} failed:\n{text}")
    report = json.loads(text[text.index("{") :])  # Storm may warn first
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    values = [result["value"] for result in report["results"]]
    return Run(report["states"], values, wall, usage.ru_utime + usage.ru_stime, megabytes)


def exact(*arguments: object, package: Path = ROOT) -> Run:
    command = [sys.executable, "-m", "spn", *map(str, arguments), "--method", "exact", "--json"]
    return measured([*command, "--max-time", "0"], package)


def spread(values: list[float], digits: int = 1) -> str:
    return "{:,.{n}f} ({:,.{n}f} to {:,.{n}f})".format(
        median(values), min(values), max(values), n=digits
    )


def show(name: str, runs: list[Run]) -> None:
    times = (spread([run.wall for run in runs]), spread([run.cpu for run in runs]))
    memory, first = spread([run.megabytes for run in runs], 0), runs[0]
    print(
        f"| {name} | {first.states:,} | {first.values[-1]:.10g} |",
        *(f"{x} |" for x in (*times, memory)),
    )


def agree(ours: Run, theirs: Run, tolerance: float) -> bool:
    pairs = zip(ours.values, theirs.values, strict=True)
    return ours.states == theirs.states and all(abs(a / b - 1) < tolerance for a, b in pairs)


def kanban(cards: int, tries: int, peers: str) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "kanban.prism")).write_text(prism(cards))
        pairs = [
            (
                exact("stationary", KANBAN, "--set", f"cards={cards}"),
                measured([peers, "-c", STORM, str(path)]),
            )
            for _ in range(tries)
        ]
    for name, runs in zip(("spn", "Storm"), zip(*pairs, strict=True), strict=True):
        show(f"Kanban, {name}", list(runs))
    speeds = [storm.wall / ours.wall for ours, storm in pairs]
    memory = [100 * ours.megabytes / storm.megabytes for ours, storm in pairs]
    print(f"spn is {spread(speeds)} times as fast, in {spread(memory)}% of the memory")
    return all(agree(*pair, 1e-4) for pair in pairs) and min(speeds) >= 6 and max(memory) <= 40


def stiff(tries: int, release: Path | None) -> bool:
    arguments = "transient", STIFF, "--at", "1e6"
    show("Stiff, spn", ours := [exact(*arguments) for _ in range(tries)])
    curves = [exact("transient", STIFF, "--at", "1e4:1e6:1e4") for _ in range(tries)]
    show("Stiff, spn, 100 times", curves)
    if release:
        show("Stiff, the release", [old := exact(*arguments, package=release)])
    return (not release or agree(ours[0], old, 1e-7)) and max(run.wall for run in ours) < 10


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cards", type=int, default=5, help="0 leaves the Kanban system out")
    parser.add_argument("--tries", type=int, default=3)
    parser.add_argument("--peers", default=sys.executable, metavar="PYTHON")
    parser.add_argument("--release", type=Path, metavar="FOLDER")
    options = parser.parse_args()
    print("| | States | Last value | Wall time, s | CPU time, s | Peak memory, MB |")
    passed = stiff(options.tries, options.release)
    passed &= not options.cards or kanban(options.cards, options.tries, options.peers)
    sys.exit(0 if passed else 1)


if __name__ == "__main__":
    main()
