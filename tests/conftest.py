import gc
import os
import tempfile
from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# Generating kernels makes many objects, and collecting as often as usual costs 7% of the time.
gc.set_threshold(50_000)
# Each core has a test process already, and BLAS threads that wait for a core spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The tests share their kernels with one another, and leave the user's alone.
if "SPN_CACHE" not in os.environ:
    KERNELS = tempfile.TemporaryDirectory()
    os.environ["SPN_CACHE"] = KERNELS.name


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run `spn ARGUMENTS` in this process."""
    from spn.cli import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def general_delays_simulated(monkeypatch):
    """Has `auto` simulate a model with general delays, where it would solve it."""
    from spn.exact.limits import refusal

    def refuse(*_):
        raise refusal("general delays are to be simulated")

    monkeypatch.setattr("spn.exact.regenerative.graph.Graph.__init__", refuse)
