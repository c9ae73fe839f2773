"""The flat, immutable automaton that nets, automata and imported files all lower to."""

from spn.model.automaton import Arc, Case, Event, Invariant, Model, Source, Variable
from spn.model.distributions import Distribution
from spn.model.families import distribution
from spn.model.measures import Metric
from spn.model.rewards import Measure

__all__ = [
    "Arc",
    "Case",
    "Distribution",
    "Event",
    "Invariant",
    "Measure",
    "Metric",
    "Model",
    "Source",
    "Variable",
    "distribution",
]
