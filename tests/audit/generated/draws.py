"""The random choices that make up a model."""

import math
import random

from tests.audit.generated.laws import Law

EQUIPMENT = "Pump Fan Valve Disk Server Motor Drive Sensor Cooler Press Switch Filter"


def rounded(value, digits=2):
    """A number as a user would type it. True values are computed from the rounded one."""
    return float(f"{value:.{digits}g}")


class Draws(random.Random):
    """With `markovian`, models are small and their lifetimes of phase type, to solve exactly."""

    def __init__(self, seed, markovian=False):
        super().__init__(seed)
        self.markovian = markovian
        self.names = self.sample(EQUIPMENT.split(), 12)

    def chance(self, p):
        return self.random() < p

    def pick(self, weights):
        return self.choices(list(weights), list(weights.values()))[0]

    def scale(self, low, high):
        """Uniform over the orders of magnitude."""
        return rounded(math.exp(self.uniform(math.log(low), math.log(high))))

    def size(self, most):
        """Mostly a handful."""
        if self.markovian:
            return self.randint(1, 3)
        return self.randint(1, 4) if self.chance(0.5) else round(self.scale(2, most))

    def name(self):
        """Names come round again only after more than any model needs."""
        self.names.append(self.names.pop(0))
        return self.names[-1]

    def life(self):
        return self._law({"weibull": 5, "exponential": 3, "erlang": 1, "lognormal": 1})

    def duration(self):
        """Of a repair or a job."""
        return self._law({"lognormal": 4, "exponential": 3, "erlang": 1, "deterministic": 1})

    def _law(self, weights):
        family = self.choice(["exponential", "erlang"]) if self.markovian else self.pick(weights)
        shapes = {
            "weibull": [0.8, 1.2, 1.5, 1.8, 2, 2, 2.5, 3, 3.5],
            "erlang": [2] if self.markovian else [2, 3, 4],
            "lognormal": [0.25, 0.5, 0.5, 1],
        }
        return Law(family, self.choice(shapes.get(family, [1])))
