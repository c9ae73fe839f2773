"""Solution by independent parts, against the whole chain and against closed forms."""

import itertools
import math
import random
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import spn
from spn.analysis.mixed import mixed
from spn.errors import Refusal
from spn.exact import decomposition
from spn.exact.limits import Limits
from spn.exact.parts import part
from spn.exact.regenerative import process
from tests.support import assert_near


def exact(text, *metrics, at=None, **more):
    model = spn.parse(text, metrics=metrics)
    if at is None:
        return spn.stationary(model, "exact", **more)
    return spn.transient(model, at, method="exact", **more)


def values(report):
    return [-1 if result.value is None else result.value for result in report]


def close(truths, rel=1e-9):
    return pytest.approx(truths, rel=rel, abs=0)


UNIT = """
component Unit(life, repair) {
  place Up = 1, Down
  transition Fail: Up -> Down after life
  transition Mend: Down -> Up after repair
  let up = #Up = 1
}
component Once(life) {
  place Up = 1
  transition Fail: Up -> after life
  let up = #Up = 1
}
"""


def random_plant(draws):
    """Queues of up to two, of which the second may depend on the first."""
    lines, count, mended = [], draws.randint(3, 4), draws.random() < 0.6
    for i in range(count):
        slowed = f" * (1 + x{i - 1})" * (i == 1 and draws.random() < 0.4)
        lines += [f"var x{i}", f"event a{i}: x{i} := x{i} + 1 when x{i} < 2"]
        lines += [f"after exponential(rate = {draws.uniform(0.1, 1):.3f}{slowed})"]
        lines += [
            f"event d{i}: x{i} := x{i} - 1 when x{i} > 0 after exponential(rate = 2)"
        ] * mended

    def number(depth):
        if not depth:
            return f"x{draws.randrange(count)}"
        a, b = number(depth - 1), number(draws.randrange(depth))
        forms = f"({a} + {b})", f"({a} - 0.5 * {b})", f"max({a}, {b})", f"{a} * {b}"
        return draws.choice([*forms, f"(if {condition(depth - 1)} then {a} else {b})"])

    def condition(depth):
        if depth and draws.random() < 0.5:
            word = draws.choice(["and", "or", "and not"])
            return f"({condition(depth - 1)} {word} {condition(depth - 1)})"
        relation = draws.choice(["<", "<=", "=", "!=", ">", ">="])
        return f"({number(depth)} {relation} {draws.choice(['1', '2', number(0)])})"

    return "\n".join(lines), number(2), condition(2)


@pytest.mark.parametrize("seed", range(12))
def test_parts_agree_with_the_whole_chain(seed):
    text, x, c = random_plant(random.Random(seed))
    lasting = f"P{{{c}}}", f"E{{{x}}}", f"frequency{{{c}}}", f"quantile{{{x}, 0.7}}"
    over_time = *lasting, f"total{{{x}}}", f"reliability{{{c}}}", "time_to{x0 = 2 or x2 = 2}"

    def solved():
        return values(exact(text, *lasting)) + values(exact(text, *over_time, at=(0, 0.7, 9)))

    with mock.patch.object(decomposition, "_SMALL", 0):
        by_parts = solved()
    with mock.patch.object(decomposition.Decomposition, "_by_parts", lambda *_: None):
        assert by_parts == pytest.approx(solved(), rel=1e-8, abs=1e-13)


def test_a_bridge_keeps_the_digits_of_what_is_unlikely():
    text = (
        UNIT
        + """
    let mend = lognormal(mean = 1, sd = 2)
    for i in 1..5 { part u[i] = Unit(weibull(shape = 2, mean = 1e8 * i), mend) }
    let left  = u[1].up and (u[4].up or u[3].up and u[5].up)
    let right = u[2].up and (u[5].up or u[3].up and u[4].up)
    let up = left or right
    """
    )
    down, often = 0, 0
    shares = [1 / (1e8 * i + 1) for i in range(1, 6)]

    def works(a, b, c, d, e):
        return (a and (d or (c and e))) or (b and (e or (c and d)))

    for state in itertools.product((0, 1), repeat=5):
        if not works(*state):
            chance = math.prod(1 - q if up else q for q, up in zip(shares, state, strict=True))
            down += chance
            often += chance * sum(works(*state[:i], 1, *state[i + 1 :]) for i in range(5))
    report = exact(text, "1 - P{up}", "frequency{not up}", "duration{not up}")
    assert values(report) == close([down, often, down / often])
    assert report.details["decomposition"] == "5 independent units"


def test_tokens_that_never_meet_are_units_unless_their_clocks_race():
    fleet = """
    place Up = 60, Down
    transition Fail: Up -> Down after weibull(shape = 2, mean = 990) servers inf
    transition Mend: Down -> Up after lognormal(mean = 10, sd = 5) servers inf
    """
    report = exact(
        fleet, "P{#Down >= 12}", "quantile{#Down, 0.99}", "throughput{Mend}", "wait{Down}"
    )
    law = stats.binom(60, 0.01)
    assert values(report) == close([law.sf(11), law.ppf(0.99), 0.06, 10])
    for change in (
        "transition Hit: Up -> Down after exp(rate = 1) servers inf",
        "transition Stop: 2*Up -> 2*Down after exp(rate = 1)",
    ):
        with pytest.raises(Refusal):
            exact(fleet + change, "P{#Down >= 12}")


def test_a_mission_without_repair():
    text = (
        UNIT
        + """
    for i in 1..30 { part u[i] = Once(weibull(shape = 1.5, scale = 100)) }
    let up = sum(i in 1..30: u[i].up) >= 28
    """
    )

    def reliability(t):
        return stats.binom(30, -math.expm1(-((t / 100) ** 1.5))).cdf(2)

    metrics = "reliability{up}", "time_to{not up}", "quantile{time_to{not up}, 0.1}", "total{up}"
    found = values(exact(text, *metrics, at=20))
    area = [integrate.quad(reliability, 0, t, epsabs=0, epsrel=1e-11)[0] for t in (400, 20)]
    assert [*found[:2], reliability(found[2]), found[3]] == close(
        [reliability(20), area[0], 0.9, area[1]]
    )


@pytest.mark.parametrize(
    "life, metric, truth",
    [
        # The longer of two lives has twice the moment of one, less that of the shorter.
        ("pareto(shape = 1.2, scale = 10)", "X", 2 * 60 - 24 / 1.4),
        ("pareto(shape = 2.5, scale = 10)", "E{X^2}", 2 * 500 - 500 / 3),
        ("uniform(990, 1000)", "X", 990 + 20 / 3),
        ("normal(1000, 3)", "X", 1000 + 3 / math.sqrt(math.pi)),
        ("mixture(of = [det(300), uniform(0, 300)], weights = [0.5, 0.5])", "X", 275),
    ],
)
def test_the_time_to_failure_with_a_heavy_tail_or_nearly_fixed_lives(life, metric, truth):
    text = UNIT + f"part a = Once({life})  part b = Once({life})"
    metric = metric.replace("X", "time_to{not (a.up or b.up)}")
    assert values(exact(text, metric, at=[])) == close([truth], 1e-8)


def test_a_total_over_a_time_far_beyond_all_change():
    text = UNIT + "for i in 1..2 { part u[i] = Once(weibull(shape = 2, scale = 1)) }"
    found = exact(text, "total{u[1].up and u[2].up}", at=1e14)
    assert values(found) == close([math.sqrt(math.pi / 8)])


def test_repaired_units_are_joined_into_their_stages():
    text = (
        UNIT
        + """
    for i in 1..30 { for j in 1..2 {
      part u[i, j] = Unit(exponential(rate = 0.01), exponential(rate = j))
    } }
    let up = all(i in 1..30: u[i, 1].up or u[i, 2].up)
    """
    )
    stage = np.array([[-0.02, 0.01, 0.01], [1, -1.01, 0], [2, 0, -2.01]])
    found = exact(text, "reliability{up}", at=100)
    assert values(found) == close([linalg.expm(100 * stage)[0].sum() ** 30])


def test_repair_is_allowed_within_a_stage_but_not_across_parts():
    text = """
    for i in 1..30 {
      place Up[i] = 2, Down[i]
      transition Fail[i]: Up[i] -> Down[i] after exponential(rate = 1e-3) servers inf
      transition Mend[i]: Down[i] -> Up[i] after exponential(rate = i)
    }
    """
    stages = (exact(text, f"reliability{{#Up[{i}] > 0}}", at=1e4) for i in range(1, 31))
    whole = exact(text, "reliability{all(i in 1..30: #Up[i] > 0)}", at=1e4)
    assert values(whole) == close([math.prod(values(stage)[0] for stage in stages)])
    with pytest.raises(Refusal, match="a repair can undo"):
        exact(text, "reliability{sum(i in 1..30: #Up[i]) > 50}", at=1e4, max_states=1000)


TESTS = """
param offset = 5
for i in 1..2 {
  place Ok[i] = 1, Hidden[i]
  transition Fail[i]: Ok[i] -> Hidden[i] after exponential(rate = 0.02)
  transition Test[i]: Hidden[i] -> Ok[i] after periodic(10 * i, first = 10 + offset * (i - 1))
}
let down = #Hidden[1] + #Hidden[2] = 2
"""


def test_parts_on_a_calendar_are_averaged_together():
    def failed(age):
        return -math.expm1(-0.02 * age)

    def down(t):
        return failed(t % 10) * failed((t - 15) % 20 if t >= 15 else t)

    def area(start, end):
        return integrate.quad(down, start, end, points=range(0, 60, 5), epsabs=0, epsrel=1e-12)[0]

    ends = sum(down(t - 1e-11) for t in (20, 30, 35))
    report = exact(TESTS, "P{down}", "frequency{down}", "frequency{not down}")
    assert values(report) == close([area(20, 40) / 20, ends / 20, ends / 20])
    report = exact(TESTS, "P{down}", "total{down}", at=(17, 30), per_period=True)
    assert values(report) == pytest.approx([down(17), 0, area(0, 17), area(17, 30)], rel=1e-9)


def test_the_reliability_of_two_channels_that_are_tested_together():
    text = TESTS.replace("10 * i", "10").replace("offset = 5", "offset = 0")
    found = exact(text, "reliability{not down}", at=25)
    both = [math.expm1(-0.02 * t) ** 2 for t in (10, 10, 5)]
    assert values(found) == close([math.prod(1 - x for x in both)])


def test_a_calendar_with_a_shared_crew_and_a_count_of_tests_agrees_with_simulation():
    text = """
    place Crew = 1
    var round
    event Count: round := (round + 1) % 3 after deterministic(10)
    for i in 1..2 {
      place Ok[i] = 1, Hidden[i], Found[i], Mending[i]
      transition Fail[i]:  Ok[i] -> Hidden[i] after exponential(rate = 0.03 * (1 + round))
      transition Test[i]:  Hidden[i] -> Found[i] after periodic(10, first = 10 * i - 3)
      transition Begin[i]: Found[i] + Crew -> Mending[i] immediate weight i
      transition Mend[i]:  Mending[i] -> Ok[i] + Crew after erlang(k = 2, mean = 3)
    }
    metric U = P{#Ok[1] + #Ok[2] = 0 and round = 1}
    metric F = frequency{#Crew = 0}
    """
    simulated = spn.stationary(spn.parse(text), seed=1, relative_error=0.004)
    for truth in exact(text):
        assert_near(simulated[truth.name], truth.value)


@pytest.mark.parametrize("repair", [0, 2])
def test_a_fixed_repair_follows_the_calendar_of_the_tests(repair):
    """One crew, so where both are found at one test, the second repair ends twice as late."""
    text = f"""
    place Crew = 1
    for i in 1..2 {{
      place Ok[i] = 1, Hidden[i], Found[i], Mending[i]
      transition Fail[i]:  Ok[i] -> Hidden[i] after exponential(rate = 0.1 * i)
      transition Test[i]:  Hidden[i] -> Found[i] after periodic(10)
      transition Begin[i]: Found[i] + Crew -> Mending[i] immediate
      transition Mend[i]:  Mending[i] -> Ok[i] + Crew after deterministic({repair})
    }}
    metric U = P{{#Ok[1] + #Ok[2] = 0}}
    metric F = frequency{{#Ok[1] = 1}}
    """
    simulated = spn.stationary(spn.parse(text), seed=1, relative_error=0.003)
    for truth in exact(text):
        assert_near(simulated[truth.name], truth.value)
    if repair:
        with pytest.raises(Refusal, match="may begin at any time"):
            exact(text + "transition Alarm: Hidden[1] -> Found[1] after exponential(rate = 1)")


def test_a_sum_of_unequal_capacities():
    text = UNIT + "for i in 1..40 { part g[i] = Unit(exp(mean = 19), exp(mean = 1)) }"
    text += "let power = sum(i in 1..40: (50 + 7 * (i % 13) + i) * g[i].up) / 10"
    law = [1.0]
    for i in range(1, 41):
        law = np.convolve(law, [0.05, *[0] * (49 + 7 * (i % 13) + i), 0.95])
    lack = np.maximum(3000 - np.arange(len(law)), 0)
    metrics = "P{power < 300}", "E{max(0, 300 - power)}", "quantile{power, 0.01}"
    truths = [law[:3000].sum(), law @ lack / 10, np.searchsorted(law.cumsum(), 0.01) / 10]
    assert values(exact(text, *metrics)) == close(truths)


def test_fixed_cycles_that_may_keep_in_step_are_not_multiplied():
    text = UNIT + "part a = Unit(det(3), det(1))  part b = Unit(det(3), det(1))"
    assert values(exact(text, "P{a.up and b.up}")) == close([0.75])
    with pytest.raises(Refusal, match="may keep in step"):
        exact(text.replace("b = Unit(det(3)", "b = Unit(det(7)"), "P{a.up and b.up}")


SITES = """
component Site(mttf) {
  place Crew = 1
  for i in 1..12 {
    place Up[i] = 1, Down[i], Mending[i]
    transition Fail[i]:  Up[i] -> Down[i] after exponential(mean = mttf)
    transition Begin[i]: Down[i] + Crew -> Mending[i] immediate
    transition Mend[i]:  Mending[i] -> Up[i] + Crew after exponential(mean = 1)
  }
  let working = sum(i in 1..12: #Up[i])
}
param first = 100
part a = Site(first)  part b = Site(200)  part c = Site(300)
metric U = P{a.working + b.working + c.working < 30}
"""


def test_sites_with_crews_are_lumped_and_a_sweep_solves_only_what_changed():
    def lost(mttf):
        weights = [math.perm(12, k) / mttf**k for k in range(13)]
        return [weight / sum(weights) for weight in weights]

    def down(first):
        sites = itertools.product(*(enumerate(lost(mttf)) for mttf in (first, 200, 300)))
        return sum(p * q * r for (i, p), (j, q), (k, r) in sites if i + j + k > 6)

    decomposition._kept.clear()
    with mock.patch.object(part, "Process", wraps=part.Process) as process:
        report = spn.sweep(spn.parse(SITES), {"first": [50, 100, 150]}, method="exact")
    assert values(report) == close([down(50), down(100), down(150)])
    assert process.call_count == 5
    found = spn.check(spn.parse(SITES), max_states=1000)
    assert found.methods["exact"] == () and "3 independent units" in found.decomposition


def test_auto_simulates_only_the_part_without_a_solution():
    """Both pumps age at once, but each is down a tenth of the time."""
    text = (
        UNIT
        + """
    for i in 1..2 { part u[i] = Unit(weibull(shape = 2, mean = 9999), uniform(0, 2)) }
    place Up = 2, Down
    transition Fail: Up -> Down after weibull(shape = 2, mean = 9) servers inf
    transition Mend: Down -> Up after lognormal(mean = 1, sd = 1) servers inf when #Up < 5
    let up = #Up > 0 or u[1].up or u[2].up
    metric A = P{up}
    metric F = frequency{not up}
    """
    )
    report = spn.stationary(spn.parse(text), "auto", seed=1)
    assert "only Fail, Mend are simulated" in report.details["decomposition"]
    assert report["A"].details["complement"] == pytest.approx(1e-10, rel=0.023)
    assert_near(report["F"], 4e-10)


@pytest.mark.parametrize("repair", [False, True])
def test_auto_simulates_a_mission_by_parts_only_without_repair(repair):
    text = (
        UNIT
        + """
    place Up = 1  real used
    transition Fail: Up -> , used := time  when used = 0  after exponential(rate = 1)
    for i in 1..3 { part u[i] = Once(exponential(rate = 1e-3)) }
    let up = #Up > 0 or any(i in 1..3: u[i].up)
    """
        + "transition Mend: -> Up, used := 0  when #Up = 0  after exponential(rate = 1)" * repair
    )
    model = spn.parse(text, metrics="1 - reliability{up}")
    found = mixed(model, "transient", [1.0], Limits(1000))
    assert (found is None) == repair
    if not repair:
        report = spn.transient(model, 1, method="auto", seed=1)
        assert_near(report.results[0], math.expm1(-1) * math.expm1(-1e-3) ** 3)


def test_auto_simulates_a_part_that_has_a_solution_only_in_the_long_run():
    text = (
        UNIT
        + """
    place Up = 1  part u = Once(exponential(rate = 1e-6))
    transition Fail: Up -> after weibull(shape = 2, scale = 2)  speed 1 + #Slow
    place Slow = 1  transition Ease: Slow -> after exponential(rate = 1e-9)
    """
    )
    model = spn.parse(text, metrics="P{#Up = 0 and not u.up}")
    report = spn.transient(model, 1, method="auto", seed=1, relative_error=0.05)
    assert "1 independent part is solved" in report.details["decomposition"]
    assert_near(report.results[0], math.expm1(-1) * math.expm1(-1e-6))


def test_parts_that_differ_only_in_their_lifetimes_share_their_states_and_no_results():
    lives = [
        "weibull(shape = 2, mean = 30)",
        "lognormal(mean = 20, sd = 9)",
        "gamma(shape = 1.5, mean = 10)",
        "uniform(2, 4)",  # which ends before the overhaul
    ]
    units = [
        f"""place Up{i} = 1, Down{i}
        transition Fail{i}: Up{i} -> Down{i} after {life}
        transition Overhaul{i}: Up{i} -> Down{i} after det(12)
        transition Mend{i}: Down{i} -> Up{i} after lognormal(mean = {i + 2}, sd = 1)
        """
        for i, life in enumerate(lives)
    ]
    every = " and ".join(f"#Up{i} = 1" for i in range(len(units)))
    for at in (None, 7):
        decomposition._kept.clear()
        alone = [values(exact(x, f"P{{#Up{i} = 1}}", at=at))[0] for i, x in enumerate(units)]
        with mock.patch.object(process, "explored", wraps=process.explored) as explored:
            together = exact("".join(units), f"P{{{every}}}", at=at)
        assert values(together) == close([math.prod(alone)], rel=1e-6)
        assert explored.call_count == 2


def test_small_parts_need_neither_scipy_nor_lark():
    text = UNIT + "for i in 1..3 { part u[i] = Unit(weibull(shape = 2, mean = 9 * i), det(1)) }"
    model = spn.parse(text, metrics=["P{all(i in 1..3: u[i].up)}"])  # which keeps the tables
    code = f"""import spn, sys
model = spn.parse({text!r}, metrics={list(model.source.metrics)!r})
print(spn.stationary(model, "exact").results[0].value, *sys.modules)"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    value, *modules = done.stdout.split()
    assert float(value) == close(9 / 10 * 18 / 19 * 27 / 28)
    assert not {"scipy", "lark"} & set(modules)
