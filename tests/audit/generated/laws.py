"""Distributions of lifetimes, each as a shape that any mean can scale."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special


@dataclass(frozen=True)
class Law:
    family: str
    shape: float = 1  # a Weibull's shape, an Erlang's phases, or a lognormal's sd over its mean

    def text(self, mean):
        """`mean` is a number, a name or a product."""
        sd = f"{self.shape} * {mean}" if isinstance(mean, str) else f"{self.shape * mean:.12g}"
        return {
            "exponential": f"exponential(mean = {mean})",
            "deterministic": f"deterministic({mean})",
            "weibull": f"weibull(shape = {self.shape}, mean = {mean})",
            "erlang": f"erlang(k = {self.shape}, mean = {mean})",
            "lognormal": f"lognormal(mean = {mean}, sd = {sd})",
        }[self.family]

    @property
    def ages(self):
        return self.family != "exponential"

    @property
    def features(self):
        wears = self.ages and not (self.family == "weibull" and self.shape < 1)
        return {"wear-out"} if wears else set()

    @property
    def square(self):
        """The second moment at mean 1."""
        if self.family == "weibull":
            return math.gamma(1 + 2 / self.shape) / math.gamma(1 + 1 / self.shape) ** 2
        if self.family == "lognormal":
            return 1 + self.shape**2
        return 1 if self.family == "deterministic" else 1 + 1 / self.shape

    def cdf(self, time, mean):
        if self.family == "weibull":
            return -np.expm1(-self._hazard(time / mean))
        if self.family == "lognormal":
            return special.ndtr(self._score(time / mean))
        return special.gammainc(self.shape, self.shape * time / mean)

    def mean_up_to(self, time, mean):
        """The mean of min(lifetime, time)."""
        if self.family == "weibull":
            return mean * special.gammainc(1 / self.shape, self._hazard(time / mean))
        if self.family == "lognormal":
            share = special.ndtr(self._score(time / mean) - math.sqrt(math.log(self.square)))
        else:
            share = special.gammainc(self.shape + 1, self.shape * time / mean)
        return mean * share + time * (1 - self.cdf(time, mean))

    def _hazard(self, age):
        return (age * math.gamma(1 + 1 / self.shape)) ** self.shape

    def _score(self, age):
        variance = math.log(self.square)
        return (np.log(age) + variance / 2) / math.sqrt(variance)


EXPONENTIAL = Law("exponential")
