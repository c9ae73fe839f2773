"""The columns that every kernel for rare events fills."""

from spn.engine.codegen.ir import Int, Real, when
from spn.engine.codegen.memory import Field
from spn.engine.kernel import Kernel


class WeightedKernel(Kernel):
    """The weighted reward for the k-th point in time is in column `rewards + k`, and the number of
    its parts in `hits + k`. `span` is the time or the replications that they were earned over, and
    `arrivals` how often the rare event happens in that span.

    An *account* is what one independent attempt earned. `moments` are the number of those that are
    not 0, and the sums of their first, second and fourth powers, in multiples of `unit`.
    """

    def lay_out_weights(self, points: int) -> None:
        self.span, self.arrivals = self.column(), self.column()
        self.trunk_steps, self.branch_steps = self.column(), self.column()
        self.moments = [self.column() for _ in range(4)]
        self.points, self.rewards, self.hits = points, self.columns, self.columns + points
        self.columns += 2 * points
        self.unit, self.account = Field(Real), Field(Real)

    def credit(self, point: Int, amount: Real) -> None:
        self.sums[point + self.rewards] += amount
        self.sums[point + self.hits] += 1
        self.account.value += abs(amount)

    def close_account(self) -> None:
        with when(self.account.value > 0):
            x = self.account.value / self.unit.value
            for column, power in zip(self.moments, (Real(1), x, x * x, x * x * x * x), strict=True):
                self.sums[column] += power
            self.account.value = 0
