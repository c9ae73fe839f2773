"""Models with a rare event of known chance. `CASES` has the analysis, its options and the truth."""

import math
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy import integrate, special, stats

import spn

EXP = "exponential(mean = {})"
WEIBULL = "weibull(shape = 1.5, mean = {})"
LOGNORMAL = "lognormal(mean = {0}, sd = {0} / 2)"
WIDE = "lognormal(mean = {0}, sd = 2 * {0})"
ERLANG = "erlang(k = 2, mean = {})"
FIXED = "deterministic({})"


@dataclass(frozen=True)
class Case:
    """Without a `truth`, the exact method gives it. `at` is None for the long run."""

    text: str
    truth: float | None = None
    at: tuple | None = None
    analysis: str = ""
    options: dict = field(default_factory=dict, compare=False)

    def run(self, method, **settings):
        model, settings = parsed(self.text), {**self.options, **settings}
        if self.analysis == "sample":
            return spn.sample(model, method, **settings)
        if self.at is None:
            return spn.stationary(model, method, **settings)
        return spn.transient(model, self.at, method=method, **settings)

    @property
    def value(self):
        return self.run("exact").results[-1].value if self.truth is None else self.truth


parsed = cache(spn.parse)


def pool(n, metric, fail=EXP, repair=EXP, mttf=999, mttr=1, crews="inf"):
    return f"""
    place Up = {n}
    place Down
    transition Fail: Up -> Down after {fail.format(mttf)} servers inf
    transition Repair: Down -> Up after {repair.format(mttr)} servers {crews}
    metric M = {metric}
    """


def at_least(k, n, q=1e-3):
    return float(stats.binom.sf(k - 1, n, q))


def loss(servers, holding, metric="P{#Free = 0}", load=4):
    return f"""
    place Free = {servers}
    place Busy
    transition Call: Free -> Busy after exponential(rate = {load / 2})
    transition End: Busy -> Free after {holding.format(2)} servers inf
    transition Lost: -> unless Free after exponential(rate = {load / 2})
    metric M = {metric}
    """


def erlang_b(servers, load=4):
    return float(stats.poisson.pmf(servers, load) / stats.poisson.cdf(servers, load))


def shared_crew(n, crews, mttf, failures):
    """With exponential repairs, the product form holds for any lives."""
    odds = np.cumprod([1, *((n - i) / mttf / min(i + 1, crews) for i in range(n))])
    text = pool(n, f"P{{#Down >= {failures}}}", WEIBULL, EXP, mttf, crews=crews)
    return Case(text, float(odds[failures:].sum() / odds.sum()))


def infinite_server(load, holding, metric):
    return f"""
    place Busy
    transition Call: -> Busy after exponential(rate = {load})
    transition End: Busy -> after {holding.format(1)} servers inf
    metric M = {metric}
    """


def filling(load, level, times):
    """From empty, the number busy is Poisson, with the integral of the survival in its mean."""
    survival = stats.weibull_min(1.5, scale=1 / math.gamma(5 / 3)).sf
    mean = load * integrate.quad(survival, 0, times[-1])[0]
    text = infinite_server(load, WEIBULL, f"P{{#Busy >= {level}}}")
    return Case(text, float(stats.poisson.sf(level - 1, mean)), times)


def renewal_loss(servers, load):
    """Calls at gamma intervals, of which Takács's formula gives the share that is lost. It depends
    on their distribution."""
    transform = (1 + np.arange(1, servers + 1) / (3 * load)) ** -3.0
    products = np.cumprod([1, *((1 - transform) / transform)])
    text = f"""
    place Free = {servers}
    place Waiting, Busy
    transition Call: -> Waiting after gamma(shape = 3, scale = 1 / {3 * load})
    transition Take: Waiting + Free -> Busy immediate
    transition Lost: Waiting -> unless Free immediate
    transition End: Busy -> Free after exponential(mean = 1) servers inf
    metric M = throughput{{Lost}} / {load}
    """
    return Case(text, float(1 / (special.comb(servers, range(servers + 1)) @ products)))


def unit(fail, repair):
    return f"""
    component Unit(mttf, mttr) {{
      place Up = 1
      place Down
      transition Fail: Up -> Down after {fail.format("mttf")}
      transition Repair: Down -> Up after {repair.format("mttr")}
      let up = #Up > 0
    }}
    """


def series_parallel(stages, fail=EXP, repair=EXP):
    """Each stage is (units, mttf, mttr). The metric is the unavailability."""
    text, works = unit(fail, repair), []
    for s, (units, mttf, mttr) in enumerate(stages):
        text += f"for i in 1..{units} {{ part s{s}[i] = Unit(mttf = {mttf}, mttr = {mttr}) }}\n"
        works.append(f"any(i in 1..{units}: s{s}[i].up)")
    truth = -math.expm1(sum(math.log1p(-((r / (f + r)) ** n)) for n, f, r in stages))
    return Case(f"{text}metric M = 1 - P{{{' and '.join(works)}}}", truth)


def voting(n, failures, fail=EXP, repair=EXP):
    """Units that all differ."""
    text = unit(fail, repair) + f"for i in 1..{n} {{ part u[i] = Unit(mttf = 1000 * i, mttr = 2) }}"
    counts = np.ones(1)
    for i in range(1, n + 1):
        counts = np.convolve(counts, np.array([1000 * i, 2]) / (1000 * i + 2))
    metric = f"P{{sum(i in 1..{n}: u[i].up) <= {n - failures}}}"
    return Case(f"{text}\nmetric M = {metric}", float(counts[failures:].sum()))


def one_crew(n, rate, survival, mean, end):
    """The chance that all n units are down, with one repairer and one unit at risk at a time. That
    is an M/G/1/n queue."""
    more = [  # the chance of over k failures in one repair
        integrate.quad(
            lambda x, k=k: (
                rate
                * math.exp(x)
                * stats.poisson.pmf(k, rate * math.exp(x))
                * survival(math.exp(x))
            ),
            -20,
            math.log(end),
            limit=200,
            epsabs=0,
        )[0]
        for k in range(n + 30)
    ]
    left = [1.0]  # by a departure, from the balance across each cut
    for j in range(1, n + 20):
        left.append((more[j - 1] + sum(left[i] * more[j - i] for i in range(1, j))) / (1 - more[0]))
    tail = sum(left[n:]) / sum(left)
    return (1 - rate * mean) * tail / (1 - rate * mean * tail)


def standby(n, repair, rate=1e-3):
    return f"""
    place Up = {n}
    place Down
    transition Fail: Up -> Down after exponential(rate = {rate})
    transition Repair: Down -> Up after {repair.format(1)}
    metric M = P{{#Up = 0}}
    """


def coverage(metric, missed=1e-6, repair=EXP):
    return f"""
    place Up = 4
    place Fault, Down, Crashed
    transition Fail: Up -> Fault unless Crashed after exponential(mean = 1000) servers inf
    transition Covered: Fault -> Down immediate weight 1 - {missed}
    transition Missed: Fault -> Crashed immediate weight {missed}
    transition Reboot: Crashed -> Down after exponential(mean = 0.05)
    transition Repair: Down -> Up after {repair.format(2)}
    let ok = #Up > 0 and #Crashed = 0
    metric M = {metric}
    """


COMMON_CAUSE = """
place Up = 3
place Down
transition Fail: Up -> Down after exponential(mean = 2000) servers inf
transition Shock: 3*Up -> 3*Down after exponential(rate = 1e-10)
transition Repair: Down -> Up after exponential(mean = 1) servers inf
metric M = P{#Up = 0}
"""
CASES_OF_FAILURE = """
var down = 0
var crashed = 0
event fail: case 1 - 1e-7: down := down + 1  case 1e-7: crashed := 1
  when down < 4 and crashed = 0 after exponential(rate = (4 - down) / 1000)
event repair: down := down - 1 when down > 0 after erlang(k = 3, mean = 1)
event reboot: crashed := 0 when crashed = 1 after exponential(mean = 0.2)
metric M = P{down = 4 or crashed = 1}
"""
FLAG = """
place Working = 1
place Broken
transition Break: Working -> Broken when not ({0}) immediate
transition Mend: Broken -> Working when {0} immediate
metric M = P{{#Broken > 0}}
"""
TIMEOUT = """
place Up = 1
place Down, Lost
transition Fail: Up -> Down after exponential(mean = 100)
transition Repair: Down -> Up after weibull(shape = 1.2, scale = 1)
transition Drain: Down -> Lost after deterministic(12)
transition Restore: Lost -> Up after deterministic(5)
metric M = throughput{Drain} / throughput{Fail}
"""
INSPECTED = """
var stuck = 0
event stick: stuck := stuck + 1 when stuck < 3 after exponential(rate = 1e-6 * (3 - stuck))
event inspect: stuck := 0 after deterministic(720)
metric M = P{stuck = 3}
"""
QUEUE = """
place Q
transition Arrive: -> Q after exponential(rate = 0.5)
transition Serve: Q -> after {}
metric M = {}
"""


def flagged(case):
    """The same system, whose state a pair of immediate transitions keeps in a place."""
    text, metric = case.text.split("metric M = 1 - P{")
    return Case(text + FLAG.format(metric[:-1]), case.truth)


def sample(text, truth):
    return Case(text, float(truth), analysis="sample")


def lognormal(sd):
    return stats.lognorm(math.log1p(sd * sd) ** 0.5, scale=(1 + sd * sd) ** -0.5)


MIXED = (2, 2e5, 2), (3, 3000, 1), (4, 500, 2), (3, 8000, 4)
LARGE = [(3 + s % 2, 2000 + 500 * s if s % 2 == 0 else 300 + 20 * s, 1) for s in range(12)]
MISSION = pool(3, "1 - reliability{#Up > 0}", WEIBULL, mttf=1e4).replace("transition Repair", "// ")
CASES = {
    "2 of 5": Case(pool(5, "P{#Up < 2}"), at_least(4, 5)),
    "2 of 5, Weibull and lognormal": Case(
        pool(5, "P{#Up < 2}", WEIBULL, LOGNORMAL), at_least(4, 5)
    ),
    "2 of 5, fixed repair": Case(pool(5, "P{#Up < 2}", WEIBULL, FIXED), at_least(4, 5)),
    "2 of 5, wide repair": Case(
        pool(5, "P{#Up < 2}", "weibull(shape = 0.7, mean = {})", WIDE), at_least(4, 5)
    ),
    "90 of 100": Case(pool(100, "P{#Up < 90}", WEIBULL, LOGNORMAL, 199), at_least(11, 100, 0.005)),
    "minutes of downtime": Case(pool(3, "(1 - P{#Up > 0}) * 525600", WEIBULL, FIXED), 525600e-9),
    "capacity lost": Case(pool(4, "E{max(0, 2 - #Up)}")),
    "loss": Case(loss(24, EXP), erlang_b(24)),
    "loss, Weibull": Case(loss(24, "weibull(shape = 0.7, mean = {})"), erlang_b(24)),
    "loss, lognormal": Case(loss(24, WIDE), erlang_b(24)),
    "loss, fixed": Case(loss(24, FIXED), erlang_b(24)),
    "loss, large": Case(loss(100, LOGNORMAL, load=50), erlang_b(100, 50)),
    "lost calls": Case(loss(22, WEIBULL, "throughput{Lost} / throughput{Call}"), erlang_b(22)),
    "loss, renewal": renewal_loss(40, 18),
    "filling": filling(30, 60, (0.8, 1)),
    "overloads": Case(
        infinite_server(20, FIXED, "frequency{#Busy >= 50}"), 20 * stats.poisson.pmf(49, 20)
    ),
    "30 units, unreliability": Case(
        pool(30, "1 - reliability{#Down < 13}", EXP, ERLANG, 19), at=(5, 20)
    ),
    "30 units, MTTF": Case(pool(30, "time_to{#Down >= 13}", EXP, ERLANG, 19), at=()),
    "60 units, four crews": shared_crew(60, 4, 30, 20),
    "one crew": Case(pool(5, "P{#Up = 0}", crews=1)),
    "one crew, Erlang": Case(
        pool(5, "P{#Up = 0}", "erlang(k = 2, mean = {})", "erlang(k = 4, mean = {})", crews=1)
    ),
    "one crew, fixed": Case(standby(4, FIXED), one_crew(4, 1e-3, lambda t: 1, 1, 1)),
    "one crew, lognormal": Case(
        standby(4, LOGNORMAL), one_crew(4, 1e-3, lognormal(0.5).sf, 1, 1e3)
    ),
    "one crew, wide": Case(
        standby(4, "lognormal(mean = 1, sd = 1)"), one_crew(4, 1e-3, lognormal(1).sf, 1, 1e4)
    ),
    "M/D/1/20": Case(standby(20, FIXED, 0.5), one_crew(20, 0.5, lambda t: 1, 1, 1)),
    "open queue": Case(QUEUE.format(EXP.format(1), "P{#Q >= 35}"), 0.5**35),
    "coverage": Case(coverage("P{not ok}")),
    "common cause": Case(COMMON_CAUSE),
    "battery": Case(TIMEOUT, math.exp(-(12**1.2))),
    "inspection": Case(
        INSPECTED, integrate.quad(lambda t: -(math.expm1(-720e-6 * t) ** 3), 0, 1, epsabs=0)[0]
    ),
    "cases": Case(CASES_OF_FAILURE),
    "series-parallel": series_parallel(MIXED),
    "series-parallel, Weibull": series_parallel(MIXED, WEIBULL, LOGNORMAL),
    "42 units": series_parallel(LARGE),
    "42 units, Weibull": series_parallel(LARGE, WEIBULL, FIXED),
    "42 units, flag": flagged(series_parallel(LARGE)),
    "voting": voting(8, 4, WEIBULL, LOGNORMAL),
    "voting, 30 units": voting(30, 5),
    "MTTF": Case(pool(4, "time_to{#Up = 0}", crews=1), at=()),
    "MTTF, Erlang": Case(
        pool(4, "time_to{#Up = 0}", "erlang(k = 2, mean = {})", "erlang(k = 3, mean = {})"), at=()
    ),
    "MTTF, coverage": Case(coverage("time_to{not ok}"), at=()),
    "unreliability": Case(pool(4, "1 - reliability{#Up > 0}", crews=1), at=(8760,)),
    "unreliability, short": Case(pool(3, "1 - reliability{#Up > 0}", mttf=1e4), at=(0.5, 2, 10)),
    "unreliability, Erlang": Case(
        pool(3, "1 - reliability{#Up > 0}", "erlang(k = 2, mean = {})", "erlang(k = 3, mean = {})"),
        at=(100,),
    ),
    "unreliability, coverage": Case(coverage("1 - reliability{ok}"), at=(10, 100, 1000)),
    "mission": Case(
        MISSION, stats.weibull_min(1.5, scale=1e4 / math.gamma(5 / 3)).cdf(50) ** 3, (50,)
    ),
    "point unavailability": Case(pool(4, "P{#Up = 0}"), at=(0, 1, 100, 10000)),
    "point unavailability, Weibull": Case(
        pool(3, "P{#Up = 0}", WEIBULL, LOGNORMAL), 1e-9, (20000,)
    ),
    "interval unavailability": Case(pool(3, "average{#Up = 0}"), at=(0, 100)),
    "queue at 100": Case(standby(35, EXP, 0.5), at=(100,)),
    "reach": Case(
        QUEUE.format(EXP.format(1), "reach{#Q = 35, before = #Q = 0}").replace(
            "place Q", "place Q = 1"
        ),
        1 / (2**35 - 1),
        (),
    ),
    "not reach": Case(
        QUEUE.format(EXP.format(1), "1 - reach{#Q = 0, before = #Q = 35}").replace(
            "place Q", "place Q = 1"
        ),
        1 / (2**35 - 1),
        (),
    ),
    "reach in a mission": Case(
        pool(3, "reach{#Up = 0, before = #Over = 1}")
        + "place Over\ntransition End: -> Over unless Over after erlang(k = 5, mean = 2000)",
        at=(),
    ),
    "normal tail": sample("random X = normal(10, 2)\nmetric M = P{X > 24}", stats.norm.sf(7)),
    "two tails": sample(
        "random X = normal(0, 1)\nrandom Y = lognormal(mu = 0, sigma = 1)\n"
        "metric M = P{abs(X) > 6 or Y > exp(5.9)}",
        2 * stats.norm.sf(6) + stats.norm.sf(5.9),
    ),
    "sum of 30": sample(
        "for i in 1..30 { random X[i] = exponential(mean = 1) }\n"
        "metric M = P{sum(i in 1..30: X[i]) > 80}",
        stats.gamma(30).sf(80),
    ),
    "series of 20": sample(
        "for i in 1..20 { random X[i] = weibull(shape = 5, scale = 100) }\n"
        "metric M = 1 - P{all(i in 1..20: X[i] > 1)}",
        20e-10,
    ),
    "fault tree": sample(
        "for i in 1..12 { random F[i] = bernoulli(1e-4) }\n"
        "metric M = P{sum(i in 1..12: F[i]) >= 3}",
        at_least(3, 12, 1e-4),
    ),
    "excess": sample(
        "random X = gamma(shape = 1, scale = 1)\nrandom N = poisson(2)\n"
        "metric M = E{if N > 9 then max(X - 15, 0) else 0}",
        math.exp(-15) * stats.poisson.sf(9, 2),
    ),
}
