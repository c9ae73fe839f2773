"""What a user can see of spn. An old release records the answers, and the tests ask again."""

import contextlib
import inspect
import io
import json
import re
import shlex
import shutil
from importlib import import_module
from pathlib import Path

import spn
from spn.cli import main

HERE = Path(__file__).parent
GENERATORS = (
    "from_spec inversion exponential weibull extreme_value discrete convolution composition "
    "box_muller polar acceptance_rejection"
)


def lay_out(release, folder):
    """Put the files that the commands name into `folder`."""
    for models in HERE / "models", release / "nets":
        shutil.copytree(models, folder, dirs_exist_ok=True)


def run(command):
    """The exit status, standard output and standard error of `spn COMMAND`."""
    out, err = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main(shlex.split(command))
        except SystemExit as stop:
            return stop.code or 0, out.buffer.getvalue().decode(), err.getvalue()


def report(command):
    table = not command.startswith(("check", "warmup"))
    status, out, err = run(f"{command} --json" + " --csv out.csv" * table)
    assert out, err
    columns = Path("out.csv").read_text("utf-8").splitlines()[0].split(",") if table else []
    return {"status": status, "json": json.loads(out), "csv": columns}


def index(path):
    return json.loads(Path(path).read_bytes().split(b"\n")[2])


def meaning(file):
    """A textbook generator fixes each draw, so this run follows from the language alone."""
    model = spn.load(file)
    steps = spn.trace(model, 60, generator="lecuyer")
    return {
        "name": model.name,
        "params": dict(model.params),
        "first": {"state": dict(steps[0].state), "clocks": dict(steps[0].clocks)},
        "events": " ".join(step.event or "" for step in steps),
        "last": {"state": dict(steps[-1].state), "time": steps[-1].time},
    }


def functions():
    generators = import_module("spn.generators")
    found = {name: getattr(spn, name) for name in spn.__all__}
    found |= {f"generators.{name}": getattr(generators, name) for name in GENERATORS.split()}
    return {name: _kind(each) for name, each in found.items()}


def flags():
    """The flags of each command, and whether each takes a value."""
    found = {}
    for command in re.findall(r"^  (\w+)  ", run("--help")[1], re.MULTILINE):
        lines = re.findall(r"^  (-\S+(?: \S+)*)", run(f"{command} --help")[1], re.MULTILINE)
        found[command] = {
            flag: bool(re.search(" [A-Z]", line))
            for line in lines
            for flag in re.findall(r"(?<!\S)-[\w-]+", line)
        }
    return found


def objects():
    """The attributes that the manual names, and the settings with their defaults."""
    model = spn.load("mm1.net", params={"rho": 0.5}, metrics=["AQS"])
    unreported = {"seed": 1, "workers": 1, "progress": id, "checkpoint": None, "scheduler": None}
    answer = spn.transient(model, at=[1, 2], replications=2000, **unreported)
    findings, ranking = spn.check(spn.load("locks.net")), spn.fit([12, 35, 41, 60, 77, 90])
    warmup = spn.warmup(model, replications=8, run_size=100, max_time=60, seed=1, workers=1)
    named = {
        "model": (model, "name params _repr_html_"),
        "report": (
            answer,
            "results curve details analysis method seed settings stopped complete firings seconds "
            "warnings save plot to_pandas _repr_html_",
        ),
        "result": (
            answer["AQS", 2],
            "name expression time params value interval half_width relative_error converged "
            "details",
        ),
        "step": (spn.trace(model, 1)[0], "time state clocks wait event dead"),
        "findings": (
            findings,
            "places variables transitions states place_invariants transition_invariants bounds "
            "dead_transitions deadlock_count deadlocks zero_time_loops recurrent_classes regimes "
            "unused methods undecided warnings errors",
        ),
        "invariant": (findings.place_invariants[0], "weights total"),
        "bound": (findings.bounds[0], "name low high status"),
        "deadlock": (findings.deadlocks[0], "state firings certain"),
        "ranking": (ranking, "best warnings"),
        "fit": (ranking["weibull"], "family parameters clause mean log_likelihood aicc distance"),
        "warmup": (warmup, "warmup_runs metrics"),
        "diagnostics": (warmup.metrics[0], "cutoffs"),
        "drawing": (spn.draw(model), "save svg dot"),
        "conversion": (spn.convert("mm1.net"), "text warnings"),
    }
    return {
        "settings": dict(answer.settings),
        "iterations": [[x.time for x in answer], sorted(x.family for x in ranking)[0]],
        **{
            what: {name: _kind(getattr(each, name)) for name in names.split()}
            for what, (each, names) in named.items()
        },
    }


def _kind(value):
    """What a caller may rely on, without the name of any class of spn."""
    if inspect.isclass(value):
        return {base.__name__: "base" for base in value.__mro__ if base.__module__ == "builtins"}
    if callable(value):
        parameters = inspect.signature(value).parameters.values()
        named = [p for p in parameters if p.kind != p.VAR_KEYWORD]
        return {
            "(positions)": {i: p.name for i, p in enumerate(named) if p.kind != p.KEYWORD_ONLY},
            "(required)": " ".join(p.name for p in named if p.default is p.empty),
            **{p.name: "settings" for p in parameters if p.kind == p.VAR_KEYWORD},
            **{p.name: repr(p.default) for p in named if p.default is not p.empty},
        }
    kinds = {"bool": bool, "number": int | float, "text": str, "sequence": list | tuple}
    other = "mapping" if hasattr(value, "keys") else "object"
    return next((name for name, kind in kinds.items() if isinstance(value, kind)), other)
