"""Rows for RESTART, importance sampling and auto."""

from tests.analysis.rare.models import CASES, WEIBULL, Case, erlang_b, loss
from tests.audit.rows import REFERENCE, Row


def row(name, method, case, error=0.1, **more):
    def run(seed):
        report = case.run(method, seed=seed, workers=1, relative_error=error, warmup_runs=2, **more)
        return report.results[-1], report.firings

    return Row(f"{name}, {error:.0%}", method, run, case.value, runs=200)


def reference(name, truth, at=None):
    return Case((REFERENCE / name).read_text(), truth, at)


OVERFLOW = reference("overflow.net", 0.5**41 / (1 - 0.5**41))
LOSS_WEIBULL = reference("loss_weibull.net", erlang_b(200, 130))
TANDEM = reference("tandem_overflow.net", 7.157670418796332e-11, ())
ROWS = [
    row("M/M/1/40, full 4.5e-13", "restart", OVERFLOW, 0.2),
    row("Tandem queue, reach 7.2e-11", "restart", TANDEM),
    row("Weibull loss system, 3.8e-6", "restart", Case(loss(16, WEIBULL), erlang_b(16)), 0.2),
    row("M/M/1/35, full at t = 100, 1.4e-11", "restart", CASES["queue at 100"], 0.2),
    row("M/M/1/40, full 4.5e-13", "importance", OVERFLOW),
    row("One repairer, lognormal, 1.6e-13", "importance", CASES["one crew, lognormal"]),
    row("MTTF of 4 units, 4.2e10", "importance", CASES["MTTF"]),
    row("Unavailability at t = 10,000, 1e-12", "importance", CASES["point unavailability"]),
    row("Sample with three tails, 3.8e-9", "importance", CASES["two tails"]),
    row("Weibull loss system, 200 servers, 2.7e-9", "importance", LOSS_WEIBULL, 0.2),
    row("Lognormal loss system, 24 servers, 8.3e-12", "importance", CASES["loss, lognormal"], 0.2),
    row("Loss system with gamma arrivals, 6.9e-9", "importance", CASES["loss, renewal"], 0.2),
    row("M/D/∞, overloads in a unit of time, 3.8e-7", "importance", CASES["overloads"]),
    row("M/G/∞ with Weibull times, at t = 1, 1.8e-11", "importance", CASES["filling"], 0.2),
    row("11 of 100 Weibull units are down, 4.6e-12", "importance", CASES["90 of 100"], 0.2),
    row("MTTF of 30 units, Erlang repairs, 1.4e8", "importance", CASES["30 units, MTTF"]),
    row("60 Weibull units, four crews, 5.8e-8", "restart", CASES["60 units, four crews"], 0.2),
    # With room for its states, it would be solved exactly.
    row(
        "Weibull and lognormal units, 1e-9", "auto", reference("nine_nines.net", 1e-9), max_states=1
    ),
]
