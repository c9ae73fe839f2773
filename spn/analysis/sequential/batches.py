"""The output of a set of streams, in a bounded number of rows that grow longer as the run does."""

import numpy as np

from spn.analysis.sequential import quantiles
from spn.runs.streams import Streams
from spn.stats.intervals import Floats
from spn.stats.series import regroup

FEWEST = 32  # rows of each stream before a run may stop; at twice that, neighbours merge
_LEAP = 8  # times as long, which a cheap round makes the run


class Batches:
    """`rows[stream, row, column]` are sums over `size` units of work each.

    How the run grows depends on nothing but its length, so a run to a tight precision passes
    through the same points as one to a loose precision.
    """

    def __init__(self, streams: Streams, size: int, cheap: int = 0) -> None:
        """A round of up to `cheap` effort takes less time than to assess its rows."""
        self.streams, self.size, self.cheap = streams, size, cheap
        self.rows: Floats = np.zeros((len(streams), 0, streams.kernel.columns))
        self.units = 0  # in all streams together
        self.bins = quantiles.Bins.of(streams)

    @property
    def count(self) -> int:
        return int(self.rows.shape[1])

    @property
    def effort(self) -> int:
        return max(self.streams.firings, self.units)

    def grow(self, most: int | None = None) -> None:
        """Run one more round, of at most `most` units in all."""
        if self.count == 2 * FEWEST:
            self.rows, self.size = regroup(self.rows, FEWEST), 2 * self.size
        elif self.count == FEWEST and self._may_leap(most):
            self.rows, self.size = regroup(self.rows, FEWEST // _LEAP), _LEAP * self.size
        streams = len(self.streams)
        rows = min(self._step(), 2 * FEWEST - self.count)
        if most is not None:
            rows = min(rows, most // (streams * self.size))
        if rows:
            stale = self._close_in(most)
            new = self.streams.run(rows, self.size).rows
            self.rows = np.concatenate([self.rows, new], axis=1)
            self.rows[:, :-rows, stale] = 0
            self.units += rows * streams * self.size
        elif most:  # what is left of a budget joins the last row
            new = self.streams.run(1, [(most + i) // streams for i in range(streams)]).rows
            self.rows = np.concatenate(
                [self.rows[:, :-1], new + self.rows[:, -1:].sum(1, keepdims=True)], 1
            )
            self.units += most
        self.bins = quantiles.Bins.of(self.streams)

    def _may_leap(self, most: int | None) -> bool:
        room = most is None or most >= (_LEAP - 1) * self.units
        return room and (_LEAP - 1) * self.effort <= self.cheap

    def _close_in(self, most: int | None) -> list[int]:
        """New bins cost the rows so far, so they come early, and never late in a budget."""
        if not self.count or (most is not None and most < self.units):
            return []
        shrink = 1.0 if most is None else (self.units / (self.units + most)) ** 0.5
        shrink = min(shrink, 0.05) if self.count < FEWEST // 2 else shrink
        return quantiles.close_in(self.streams, self.rows, self.bins, shrink)

    def _step(self) -> int:
        """Large steps while a round is over in a moment, then small ones to overshoot little."""
        if self.count < FEWEST:
            return FEWEST - self.count if self.count else 4
        return FEWEST >> sum(self.effort >= 1 << bits for bits in (19, 24, 28))
