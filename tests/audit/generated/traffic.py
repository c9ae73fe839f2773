"""Jobs that come and go much faster than equipment fails: queues with closed forms."""

import math
from dataclasses import dataclass

import numpy as np

from tests.audit.generated.draws import rounded
from tests.audit.generated.laws import EXPONENTIAL
from tests.audit.generated.markov import birth_death
from tests.audit.generated.parts import Term, condition


@dataclass
class Traffic:
    """The jobs that are served fire `Leave`. The means hold where arrivals are not gated."""

    text: str
    served: float  # an hour
    jobs: Term
    firings: float
    features: set[str]
    full: Term | None = None


def open_line(draws, rate, arrivals=None):
    """Stations in series that lose no job. `arrivals` replaces the clauses of a Poisson stream."""
    count = draws.choice([1, 1, 2, 3])
    places = [f"Station{i}" for i in range(1, count + 1)]
    arrivals = arrivals or f"after exponential(rate = {rate})"
    lines = [f"place {', '.join(places)}", f"transition Arrive: -> Station1  {arrivals}"]
    jobs = noise = 0
    for place, following in zip(places, [*places[1:], ""], strict=True):
        ample = draws.chance(0.3)
        mean = rounded((draws.scale(0.5, 30) if ample else draws.uniform(0.2, 0.8)) / rate)
        # Departures must be Poisson wherever another station follows.
        law = draws.duration() if ample or not following else EXPONENTIAL
        name, servers = f"Pass{place}" if following else "Leave", "  servers inf" * ample
        lines.append(f"transition {name}: {place} -> {following}  after {law.text(mean)}{servers}")
        load = rate * mean
        jobs += load if ample else load + load**2 * law.square / (2 * (1 - load))
        noise += 2 * load * mean * (1 if ample else (1 + load) / (1 - load) ** 4)
    total = Term(f"({' + '.join(f'#{place}' for place in places)})", jobs, noise)
    return Traffic("\n".join(lines), rate, total, (count + 1) * rate, {"traffic"})


def finite_room(draws, rate):
    """M/M/c/K, or Erlang's loss system with any holding time."""
    mean = rounded(draws.scale(0.5, 3 if draws.markovian else 50) / rate)
    load, ample = rate * mean, draws.chance(0.3)
    margin = draws.uniform(6, 9) if ample else draws.uniform(0.7, 4)
    servers = math.ceil(load + margin * math.sqrt(load)) + 4 * ample
    waiting = draws.choice([0, 0, 5, 20])
    room, law = servers + waiting, EXPONENTIAL if waiting else draws.duration()
    lines = [f"place Free = {servers}, Busy"]
    poisson = f"after exponential(rate = {rate})"
    if waiting:
        lines[0] += ", Queue"
        lines.append(f"transition Arrive: -> Queue  unless {waiting}*Queue  {poisson}")
        lines.append("transition Start: Queue + Free -> Busy  immediate")
    else:
        lines[0] += ", Call"
        lines.append(f"transition Arrive: -> Call  {poisson}")
        lines.append("transition Accept: Call + Free -> Busy  immediate  priority 2")
        lines.append("transition Reject: Call ->  immediate")
    lines.append(f"transition Leave: Busy -> Free  after {law.text(mean)}  servers inf")
    count = np.arange(room + 1)
    pmf = birth_death(load / np.minimum(count[1:], servers))
    jobs = float(pmf @ count)
    noise = 2 * float(pmf @ (count - jobs) ** 2) * mean
    full = f"#Queue = {waiting}" if waiting else "#Free = 0"
    return Traffic(
        "\n".join(lines),
        rate * float(pmf[:-1].sum()),
        Term("(#Queue + #Busy)" if waiting else "#Busy", jobs, noise),
        3 * rate,
        {"traffic", "dormant"} if ample else {"traffic"},
        condition(full, pmf[-1], 3 * mean / servers),
    )


def any_traffic(draws, rate):
    return (finite_room if draws.markovian or draws.chance(0.5) else open_line)(draws, rate)
