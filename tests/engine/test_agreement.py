"""The kernel against the reference stepper."""

import hashlib
import itertools
from collections import Counter
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spn
from spn.engine.core import Core
from spn.engine.kernel import run, status_of
from spn.engine.machine import Machine
from spn.engine.programs.stationary import LongRun
from spn.engine.rules import Rules
from spn.engine.schedules.clocks import Clocks
from spn.engine.schedules.pools import PooledRace
from spn.engine.status import Status
from spn.engine.stepper import Stepper
from spn.model import firing
from spn.model.expressions import evaluate
from tests.engine.models import models, positive, tangle

GOLDEN, WORD = 0x9E3779B97F4A7C15, 2**64


def mix(z):
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9 % WORD
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB % WORD
    return z ^ (z >> 31)


def same_uniforms(seed):
    """The kernel's keyed streams, so that the stepper draws the same lifetimes."""
    run_key, draws = int(np.random.SFC64(np.random.SeedSequence(seed)).random_raw()), Counter()

    def uniforms(name):
        high, low = np.frombuffer(hashlib.blake2b(name.encode(), digest_size=8).digest(), "<i4")
        draws[name] += 1
        stream = mix(run_key ^ ((int(high) << 32) ^ int(low)) % WORD)
        states = itertools.count(mix((stream + draws[name] * GOLDEN) % WORD) + GOLDEN, GOLDEN)
        return (((mix(state % WORD) >> 12) + 0.5) / 2**52 for state in states)

    return uniforms


class Textbook(LongRun):
    """With a clock for each exponential server too, as the stepper has."""

    def make_machine(self):
        core = Core(self.model, keyed=True)
        return Machine(core, Clocks(core))


class Pooled(LongRun):
    """With pools even where they are too small to pay."""

    def make_machine(self):
        core = Core(self.model)
        return Machine(core, PooledRace(core, mean_times=True))


def firings(kernel, seed, count):
    """Each firing as its event, wait and next state; then the way that the run ended."""
    buffer, counts = kernel.stream(np.random.SeedSequence(seed)), 0
    for _ in range(count):
        kernel.ask(buffer, 1, 1)
        buffer = run(kernel.code, buffer)
        if status_of(buffer) != Status.DONE:
            yield kernel.fault(buffer)
            return
        before, counts = counts, kernel.machine.counts.of(buffer).copy()
        state = kernel.machine.core.state.of(buffer)[: len(kernel.model.variables)].tolist()
        yield int(np.argmax(counts - before)), kernel.rows(buffer)[0, kernel.time], state


def assert_agreement(model, seed, count=150):
    stepper = Stepper(model, same_uniforms(seed))
    for step in firings(Textbook(model, []), seed, count):
        if step is None:
            assert stepper.next() is None
            return
        assert not isinstance(step, spn.ModelError), step
        event, wait = stepper.next()
        stepper.fire(event, wait)
        assert step[0] == event
        assert step[2] == pytest.approx(stepper.state, rel=1e-9)
        assert step[1] == pytest.approx(float(wait), rel=1e-9, abs=1e-11)
        assert (step[1] == 0) == (wait == 0)
        # Between the fixed instants of a calendar, changes of speed can amplify rounding errors.
        if max(stepper.state) > 200 or abs(step[1] - float(wait)) > 1e-12 * (1 + step[1]):
            return


@pytest.mark.slow
@settings(max_examples=26)
@given(models(), st.integers(0, 1000))
def test_the_same_lifetimes_fire_the_same_events_at_the_same_times(text, seed):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("spn.engine.codegen.jit._HUGE", 0)  # the other tests are of optimised code
        assert_agreement(spn.parse(text), seed)


@settings(max_examples=6)
@given(models(lifetimes=positive.map("uniform(0, {})".format)), st.integers(0, 1000))
def test_agreement_where_no_lifetimes_can_tie(text, seed):
    assert_agreement(spn.parse(text), seed)


def test_agreement_where_events_share_shapes_places_and_wide_sums():
    text = """
    place Crew = 3
    let failed = sum(i in 1..40: #Down[i])
    for i in 1..40 {
      place Up[i] = 1, Down[i], Busy[i]
      transition Fail[i]: Up[i] -> Down[i] when failed < 9 after weibull(shape = 2, scale = 20 + i)
      transition Take[i]: Down[i] + Crew -> Busy[i] immediate weight i
      transition Fix[i]: Busy[i] -> Up[i] + Crew after det(1 + i % 2) memory age
                         when any(j in 1..40: #Up[j] > 0 and j % 10 = i % 10)
    }"""
    assert_agreement(spn.parse(text), 1, 400)


# Limits under which a small model is compiled as a large one is.
AS_IF_LARGE = {
    "gates": {"rules._SHARERS": 1},
    "tables": {"rules._FEW_SHAPES": 0, "schedules.event_list._FINALISTS": 4},
    "lists": {"rules._SHARERS": 2, "rules._FEW_SHAPES": 0, "firings._INLINE_COST": 12},
}


@pytest.mark.slow
@pytest.mark.parametrize("limits", AS_IF_LARGE.values(), ids=AS_IF_LARGE)
@settings(max_examples=3)
@given(models(), st.integers(0, 1000))
def test_agreement_in_the_forms_of_large_models(limits, text, seed):
    with pytest.MonkeyPatch.context() as patch:
        for name, value in limits.items():
            patch.setattr(f"spn.engine.{name}", value)
        assert_agreement(spn.parse(text), seed)


def test_agreement_where_no_two_guards_are_alike():
    model = spn.parse(tangle(24, up=(3, 9), sums=True))
    assert len(Rules(model).gates) > 10
    assert_agreement(model, 3, 300)


def test_agreement_with_bounded_servers_and_fixed_delays_that_come_and_go():
    text = """
    place Up = 30, Wait, Fix, Crew = 4, Spares = 9, Order
    transition Fail: Up -> Wait after weibull(shape = 2, scale = 9) servers inf
    transition Shock: 2*Up -> 2*Wait after uniform(0, 30) servers inf
    transition Take: Wait + Crew + Spares -> Fix + Order immediate
    transition Done: Fix -> Up + Crew after uniform(0, 1) servers inf speed 2
    transition Come: Order -> Spares after det(1.5) servers inf
    transition Rush: Order -> Spares after uniform(0, 2)"""
    assert_agreement(spn.parse(text), 4, 600)


def test_agreement_where_endless_servers_have_one_token():
    text = """
    place Up = 1, Down
    transition Fail: Up -> Down after weibull(shape = 2, scale = 9) servers inf
    transition Mend: Down -> Up after uniform(0, 2) servers inf"""
    assert_agreement(spn.parse(text), 5)


def test_agreement_with_many_servers_that_come_and_go():
    text = """
    place Jobs = 60
    transition Arrive: -> 3*Jobs after uniform(0, 1)
    transition Renege: 2*Jobs -> after uniform(0, 1)
    transition Serve: Jobs -> after uniform(0, 90) servers inf memory age speed 1 + #Jobs % 2"""
    assert_agreement(spn.parse(text), 2, 1000)


@pytest.mark.slow
@settings(max_examples=10)
@given(
    models(
        lifetimes=positive.map("exp(rate = {})".format), memories=("age", "resample"), markov=True
    ),
    st.integers(0, 1000),
    st.sampled_from([LongRun, Pooled]),
)
def test_without_clocks_each_firing_is_feasible_and_waits_the_mean_time(text, seed, kernel):
    model = spn.parse(text.replace("bernoulli(0.5)", "1"))
    state = [evaluate(variable.initial) for variable in model.variables]
    for step in firings(kernel(model, []), seed, 100):
        feasible = [event for event in model.events if evaluate(firing.degree(event), state)]
        total = sum(evaluate(firing.rate(e), state) for e in feasible if not e.immediate)
        immediates = [event for event in feasible if event.immediate]
        if step is None:
            assert not total and not immediates
            return
        event = model.events[step[0]]
        if immediates:
            assert event in immediates and step[1] == 0
            assert event.priority == max(rival.priority for rival in immediates)
        else:
            assert evaluate(firing.rate(event), state) > 0
            assert step[1] == pytest.approx(1 / total)
        outcomes = (firing.changes(event, case, model.variables) for case in event.cases)
        assert step[2] in [after(state, changes) for changes in outcomes]
        state = step[2]


def after(state, changes):
    new = {change.variable: evaluate(change.value, state) for change in changes}
    return [new.get(index, value) for index, value in enumerate(state)]


def test_the_stepper_keeps_exact_residuals():
    model = spn.parse("event Tick: after det(0.1)  event Bell: after det(1000)")
    stepper = Stepper(model, same_uniforms(0))
    for _ in range(9999):
        stepper.fire(*stepper.next())
    assert stepper.residuals(1) == [Decimal("0.1")]
