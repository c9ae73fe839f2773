"""Independent groups joined into a plant, and the parts beside them that do not matter."""

from tests.audit.generated.crews import shared_crew
from tests.audit.generated.draws import rounded
from tests.audit.generated.markov import any_of
from tests.audit.generated.parts import Study, condition
from tests.audit.generated.proof_tests import tested_channels
from tests.audit.generated.redundancy import redundant_set
from tests.audit.generated.traffic import any_traffic
from tests.audit.generated.units import independent_units, production_line

GROUPS = {
    independent_units: 9,
    shared_crew: 3,
    redundant_set: 4,
    tested_channels: 3,
    production_line: 1,
}


def draw_groups(draws, target):
    """Each has spares for an unavailability of `target`, as far as its size allows."""
    kinds, groups = dict(GROUPS), []
    if draws.markovian:
        del kinds[tested_channels]
    for _ in range(draws.pick({1: 5, 2: 3, 3: 0 if draws.markovian else 2})):
        groups.append(draws.pick(kinds)(draws, target))
        if "periodic test" in groups[-1].features:
            del kinds[tested_channels]  # two calendars would keep in step: not independent
    return groups


def structure(draws, groups, chances):
    """The line that defines `up`, and the chance that it fails to hold, given each group's.

    Groups are in series, but the last may back up the one before it.
    """
    names = [f"{group.name}Ok" for group in groups]
    if len(groups) > 1 and draws.chance(0.25):
        names[-2:] = [f"({names[-2]} or {names[-1]})"]
        chances = [*chances[:-2], chances[-2] * chances[-1]]
    return f"let up = {' and '.join(names)}", any_of(chances)


def plant(draws, groups):
    """A study that still lacks its metric, and the condition that the plant is down."""
    outages = [group.outage for group in groups]
    line, p = structure(draws, groups, [outage.mean for outage in outages])
    hours = sum(outage.noise for outage in outages) / (2 * sum(o.mean for o in outages))
    study = joined(groups, line)
    study.down = p
    return study, condition("not up", p, hours)


def joined(groups, *lines):
    return Study(
        "\n\n".join([*(group.text for group in groups), *lines]),
        metric="",
        truth=0,
        noise=0,
        firings=sum(group.firings for group in groups),
        units=sum(group.units for group in groups),
        features=set().union(*(group.features for group in groups)),
        memory=max((group.memory for group in groups), default=0),
    )


def add(study, piece):
    """A group or some traffic."""
    study.text = f"{study.text}\n\n{piece.text}".strip()
    study.firings += piece.firings
    study.units += getattr(piece, "units", 1)
    study.features |= piece.features


def traffic_rate(draws, groups):
    """Up to a million jobs in the longest mean life."""
    return rounded(draws.scale(100, 1e6) / max(group.mttf for group in groups))


def add_bystanders(draws, study, groups):
    """Parts that may read the plant, but that neither it nor the metric reads."""
    if draws.chance(0.2):
        add(study, independent_units(draws, 1e-3))
        study.features.add("bystander")
    if groups and "traffic" not in study.features and draws.chance(0.2):
        add(study, any_traffic(draws, traffic_rate(draws, groups)))
        study.features.add("bystander")
    if groups and draws.chance(0.15):
        add_alarm(draws, study, draws.choice(groups))


def add_alarm(draws, study, group):
    many = f"{group.lost.text} >= {min(group.units, draws.randint(2, 12))}"
    study.text += f"""

var alarm: off | on
event Raise: alarm := on  when alarm = off and {many}  immediate
event Clear: alarm := off  when alarm = on and not ({many})  after exponential(mean = 1)"""
    study.features |= {"bystander", "dormant"}
