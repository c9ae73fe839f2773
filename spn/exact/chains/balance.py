"""The two linear problems of a Markov chain, each by the method that suits its size."""

import math
from functools import cached_property

import numpy as np
from scipy.sparse import block_array, csc_array, csr_array
from scipy.sparse.csgraph import breadth_first_order

from spn.exact.chains.aggregation import TOLERANCE, Iteration
from spn.exact.chains.dissection import Sparse, before_shuffling
from spn.exact.chains.gth import Elimination
from spn.exact.limits import Limits, out_of_range, refusal
from spn.exact.states.graph import Mask, Reals

_SMALL = 2500  # states, which are always eliminated
_QUICK = 1.0  # seconds


class Balance:
    """The balance equations of a chain with `rates`, which is left for good at the rates `leak`.

    It iterates for as long as elimination would take, over all calls, and then eliminates.
    """

    def __init__(self, rates: Sparse, leak: Reals, limits: Limits) -> None:
        self._rates, self._leak, self._limits = rates, leak, limits
        self.direct, self._spent = len(leak) <= _SMALL, 0.0
        self._sweeps_do = True
        self._renewal: _Renewal | None = None

    def equilibrium(self) -> Reals:
        """The stationary vector, up to a factor, if the chain is irreducible and has no leak."""
        x = None if self.direct else self._iterated(Iteration(csc_array(self._rates), self._limits))
        return self._elimination.equilibrium() if x is None else x

    def sojourns(self, entering: Reals, tolerance: float = TOLERANCE) -> Reals:
        """The mean time that what is `entering` spends in each state. All of it must leak."""
        times = np.zeros(len(entering))
        if not entering.any():
            return times
        if self.direct or (self._spent and self._spent + _QUICK > self._elimination.seconds):
            return self._elimination.sojourns(entering)
        renewal = self._renewal
        if renewal is None or not np.array_equal(renewal.entered, entering > 0):
            self._renewal = renewal = _Renewal(self._rates, self._leak, entering > 0, self._limits)
        if (x := self._iterated(renewal.iteration(entering, tolerance))) is None:
            return self._elimination.sojourns(entering)
        renewal.latest = x
        if not x[-1]:
            raise out_of_range()
        times[renewal.inside] = x[:-1] * (entering.sum() / x[-1])
        return times

    @cached_property
    def _elimination(self) -> Elimination:
        return Elimination(self._rates, self._leak, self._limits)

    def _iterated(self, iteration: Iteration) -> Reals | None:
        """None if it is time to eliminate."""
        self._spent -= iteration.seconds
        x = iteration.by_sweeps() if self._sweeps_do else None
        self._sweeps_do = x is not None
        if x is None and self._elimination.seconds > _QUICK:
            x = iteration.by_aggregation(self._elimination.seconds)
            if x is None and self._elimination.seconds == math.inf:
                raise refusal("the iteration does not converge, and elimination would not fit")
        self.direct, self._spent = x is None, self._spent + iteration.seconds
        return x


class _Renewal:
    """The chain in which all that leaks is sent back to the states `entered`, through one more
    state. It is irreducible, and one cycle is one passage."""

    def __init__(self, rates: Sparse, leak: Reals, entered: Mask, limits: Limits) -> None:
        before_shuffling(rates, limits)
        self.entered, self.inside = entered, reachable(rates, entered)
        before_shuffling(rates, limits)
        leaving, back = leak[self.inside, None], entered[None, self.inside].astype(float)
        blocks = [[part(rates, self.inside), csc_array(leaving)], [csc_array(back), None]]
        before_shuffling(rates, limits)
        self._rates: Sparse = block_array(blocks, format="csc")
        self._back = np.flatnonzero(self._rates.indices == back.size)
        self._iteration = Iteration(self._rates, limits)
        self.latest: Reals | None = None  # solution

    def iteration(self, entering: Reals, tolerance: float) -> Iteration:
        self._rates.data[self._back] = entering[self.entered] / entering.sum()
        self._iteration.restart(self.latest, tolerance)
        return self._iteration


def part(rates: Sparse, states: Mask) -> Sparse:
    """The rates among `states`."""
    return rates if states.all() else rates[:, states][states]


def reachable(rates: Sparse, sources: Mask, stop: Mask | None = None) -> Mask:
    """The states that can follow `sources`, without going on from those in `stop`."""
    rows, size = csr_array(rates), len(sources)
    counts, targets = np.diff(rows.indptr), rows.indices
    if stop is not None:
        counts, targets = counts * ~stop, targets[np.repeat(~stop, counts)]
    # One more state leads to all the sources.
    targets = np.concatenate([targets, np.flatnonzero(sources)], dtype=np.int32, casting="unsafe")
    starts = np.concatenate([[0], np.cumsum(counts), [len(targets)]]).astype(np.int32)
    graph = csr_array((np.ones(len(targets)), targets, starts), (size + 1, size + 1))
    found = np.zeros(size + 1, bool)
    found[breadth_first_order(graph, size, return_predecessors=False)] = True
    return found[:-1]
