"""Have an unpacked release write its fixtures: python tests/release/write.py FOLDER NAME

They go to tests/release/NAME, where the tests find them. Add what a release brings to the lists
here and in probes.py, and never write an earlier release's fixtures with later code.
"""

import contextlib
import json
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SOURCE = Path(sys.argv[1]).resolve()
sys.path.insert(0, str(SOURCE))

import probes  # noqa: E402

QUEUE = "mm1.net --metric AQS --set rho=0.5"
FULL = 0.5**13 / (1 - 0.5**13)  # of M/M/1/12
WEAR = 20 * (20000 / 20048) ** 40
# Each with the true values of its results: closed forms, and for duplex.net a sparse solver's.
SIMULATIONS = {
    "batch-means": (f"stationary {QUEUE} --streams 2", [1]),
    "replications": (f"stationary {QUEUE} --method replications --max-error 2 --streams 2", [1]),
    "regenerative": (f"stationary {QUEUE} --method regenerative --streams 2", [1]),
    "control-variates": (f"stationary {QUEUE} --control-variates --streams 2", [1]),
    "data": ("stationary data.net --max-error 0.2 --streams 2", [4.25 / 22.25]),
    "transient": (
        "transient duplex.net --at 1000 --metric R --metric MTTF --max-error 3 --streams 2",
        [0.7678213532240157, 3778.5714285714243],
    ),
    "antithetic": (
        "transient duplex.net --metric MTTF --antithetic --max-error 3 --streams 2",
        [3778.5714285714243],
    ),
    "sample": ("sample pump.net --metric Spread --max-error 0.2 --streams 2", [0.7565158949033628]),
    "restart": (
        "stationary overflow.net --set K=12 --method restart --max-error 10 --streams 2",
        [FULL],
    ),
    "importance": (
        "stationary overflow.net --set K=12 --method importance --max-error 10 --streams 2",
        [FULL],
    ),
    "auto": ("stationary nine_nines.net --method auto --max-error 30 --streams 2", [1e-9]),
    "sweep": ("sweep mm1.net --metric AQS --vary rho=0.2,0.8 --max-error 2 --streams 2", [0.25, 4]),
    "compare": (f"compare {QUEUE} --versus rho=0.6 --max-error 3 --streams 8", [0.5]),
    "sensitivity": (f"sensitivity {QUEUE} --max-error 10 --streams 8", [2]),
    "wear": ("stationary wear.net --max-error 2 --streams 2", [WEAR]),
    "wear-sweep": ("sweep wear.net --vary n=40 --max-error 2 --streams 2", [WEAR]),
}
KILLED = "wear"
# Each with the relative tolerance of its numbers, or None where chance decides them.
REPORTS = {
    "stationary clauses.net --method exact": 1e-9,
    "transient clauses.net --at 0,20 --method exact --metric Mean --metric Count --metric R "
    "--metric Spread --metric Flow --metric MTTF --metric First": 1e-9,
    "stationary k_out_of_n.net --method auto": 1e-9,
    "stationary traced_queue.net --seed 1": 1e-9,
    "sweep mmck.net --vary agents=5,6 --method exact": 1e-9,
    "compare duplex.net --versus coverage=0.99 --metric U --method exact": 1e-9,
    "sensitivity duplex.net --metric U --method exact": 1e-3,  # its step is its own choice
    "check locks.net": 1e-9,
    "trace duplex.net --firings 3 --generator minstd": 1e-9,
    "rng randu --count 1000": 1e-9,
    "fit repairs.csv": 1e-4,  # found by a search
    "warmup mm1.net --metric AQS --replications 16 --seed 1": None,
    "sample pump.net --metric Flow --replications 2000 --seed 1": None,
    "sample pump.net --metric 'P{diameter > 0.815}' --method importance --seed 1": None,
    "sample pump.net --metric 'P{diameter > 0.8}' --conditioning --seed 1": None,
    "transient duplex.net --metric MTTF --method restart --max-error 10 --seed 1": None,
    "transient duplex.net --metric R --at 9 --method importance --max-error 10 --seed 1": None,
}
STATUSES = (
    "",
    "--version",
    "examples",
    "examples mm1",
    "examples nothing",
    "draw mm1.net -o mm1.dot",
    "convert mm1.net --to pnml",
    "check absent.net",
    "check mm1.net --set rho=-1",
    "stationary mm1.net --max-error 200",
    "stationary mm1.net --no-such-flag",
    "stationary mg1.net --method exact",
    "stationary locks.net --metric 'E{#A}' --seed 1",
)


def cut_short(command, path):
    """Leave in `path` the most work that a time limit can cut short."""
    trial, limit = Path("trial.ckpt"), 1e-4
    while True:
        trial.unlink(missing_ok=True)
        probes.run(f"{command} --checkpoint {trial} --max-time {limit}")
        tasks = probes.index(trial)["tasks"].values()
        if all(task["report"] for task in tasks):
            return
        if any(task["rounds"] for task in tasks):
            shutil.copy(trial, path)
        limit *= 1.1


def kill(command, path):
    """Leave in `path` what a run without end has saved when it is killed."""
    words = [*command.split(), "--max-error", "1e-6", "--checkpoint", str(path)]
    child = subprocess.Popen([sys.executable, "-m", "spn", *words], env={"PYTHONPATH": str(SOURCE)})
    try:
        while not (path.exists() and probes.index(path)["tasks"].get("", {}).get("rounds")):
            assert child.poll() is None
            time.sleep(0.01)
    finally:
        child.kill()
        child.wait()


def write(target):
    def save(name, entries):
        lines = (f"{json.dumps(key)}: {json.dumps(entry)}" for key, entry in entries.items())
        (target / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")

    save("functions", probes.functions())
    save("objects", probes.objects())
    save("flags", probes.flags())
    save("statuses", {command: probes.run(command)[0] for command in STATUSES})
    save("meanings", {net.name: probes.meaning(net) for net in sorted(Path().glob("*.net"))})
    save("reports", {c: {"tolerance": x, **probes.report(c)} for c, x in REPORTS.items()})
    simulations, folder = {}, target / "checkpoints"
    folder.mkdir()
    for name, (command, truth) in SIMULATIONS.items():
        seeded = f"{command} --seed 1 --workers 1"
        found = probes.report(f"{seeded} --checkpoint {folder / name}.finished.ckpt")
        simulations[name] = {"command": command, "truth": truth, **found}
        (kill if name == KILLED else cut_short)(seeded, folder / f"{name}.unfinished.ckpt")
    save("simulations", simulations)


if __name__ == "__main__":
    target = probes.HERE.resolve() / sys.argv[2]
    shutil.copytree(SOURCE / "nets", target / "nets")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        probes.lay_out(target, folder)
        write(target)
