"""Importance sampling of a function of independent standard normals."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spn.engine.codegen import ir
from spn.engine.codegen.ir import Int, Real, libm, loop, select, when
from spn.engine.codegen.memory import Constants, Local
from spn.engine.codegen.shapes import Row
from spn.engine.machine import Machine
from spn.engine.rare.weighted import WeightedKernel
from spn.model import Model, Variable
from spn.model.expressions import ZERO, Expr


@dataclass(frozen=True, eq=False)
class Mixture:
    """Normal distributions, each with a row of `means` and of standard deviations `spreads`."""

    shares: NDArray[np.float64]
    means: NDArray[np.float64]
    spreads: NDArray[np.float64]


class Shifted(WeightedKernel):
    """Each unit of work is one draw from `mixture`, whose reward is `value` times the likelihood
    ratio. Variable i of `value` is the i-th normal. `undefined` is the column of the weight of the
    draws for which it has no value."""

    def __init__(self, value: Expr, mixture: Mixture) -> None:
        self.value, self.mixture = value, mixture
        scores = (Variable(f"z{i}", "random", ZERO) for i in range(mixture.means.shape[1]))
        super().__init__(Model("scores", tuple(scores), ()))

    def lay_out(self) -> None:
        self.machine = Machine.of(self.model)
        self.lay_out_weights(1)
        self.undefined = self.column()

    def work(self) -> None:
        mixture, core = self.mixture, self.machine.core
        parts, size = mixture.means.shape
        means, spreads = (Constants(Real, x.ravel()) for x in (mixture.means, mixture.spreads))
        bounds = Constants(Real, np.cumsum(mixture.shares))
        heights = Constants(Real, np.log(mixture.shares) - np.log(mixture.spreads).sum(axis=1))
        with loop() as draws:
            draws.stop_if(self.header.left.value <= 0)
            self.burn()
            point, part, square = core.random.uniform(), Local(Int(0)), Local(Real(0))
            with ir.span(0, parts - 1) as k:
                part.value += (point >= bounds[k]).int()
            with ir.span(0, size) as i:
                at = part.value * size + i
                core.state[i] = z = means[at] + spreads[at] * core.random.normal()
                square.value += z * z
            found = core.formulas.evaluate(Row(), [self.value])
            with when(found.holds | found.undefined):
                odds = Local(Real(0))
                with ir.span(0, parts) as k:
                    distance = Local(Real(0))
                    with ir.span(0, size) as i:
                        away = (core.state[i] - means[k * size + i]) / spreads[k * size + i]
                        distance.value += away * away
                    odds.value += libm("exp", heights[k] + (square.value - distance.value) / 2)
                weight = 1 / odds.value
                self.sums[self.undefined] += select(found.undefined, weight, 0)
                with when(~found.undefined):
                    self.sums[self.arrivals] += weight
                    self.credit(Int(0), found.value * weight)
                    self.close_account()
            for column in (self.span, self.trunk_steps):
                self.sums[column] += 1
            self.header.left.value -= 1
