"""Rewards over time, from the Markov renewal equation V(t) = E(t) + ∫ dK(u)·V(t − u).

Its Laplace transform is a linear system, which GTH solves at each frequency. The inverse is a
Fourier series under a smooth filter, which converges fast wherever the function is smooth. Its
jumps, which only a chain of atoms from the start can make, are taken out and added exactly.
"""

import heapq
import math
from contextlib import suppress

import numpy as np
from scipy.sparse import csr_array
from scipy.special import erfc

from spn.errors import Refusal
from spn.exact.chains.transient import Evolution
from spn.exact.limits import refusal
from spn.exact.regenerative import panels
from spn.exact.regenerative.embedded import Embedded, Mask
from spn.exact.regenerative.matrices import SMALL, SMALLEST, Exponential, dense, fundamental, matrix
from spn.exact.regenerative.panels import Complex
from spn.exact.regenerative.subordinated import Subordinated
from spn.exact.values import Reals

_PERIOD = 6  # of the series, in horizons
_DAMPING = 6  # over one horizon; the next period then weighs exp(−36)
_SPAN = 3  # the ratio of the times that share a series
_FIRST_TERMS, _MOST_TERMS = 128, 1 << 21
_GOAL = 3e-10
# Rough seconds for one series: to gain more digits than six, to have those, and to have any.
_EFFORT, _MORE_EFFORT, _MOST_EFFORT = 0.4, 8.0, 60.0
_MOST_ENTRIES, _MOST_JUMPS = 1500, 200_000
_EPSILON, _TIE = 2.0**-52, 1e-12


def rewards_at(chain: Embedded, times: Reals, rewards: Reals, summed: Mask) -> tuple[Reals, Reals]:
    """A row for each of `times`, and the absolute error of each value.

    `rewards` has a column for each, over the channels, and none is negative. Those in `summed`
    are integrated, and only they earn at expiries.
    """
    if not chain.graph.expiries:
        return _of_chain(chain, times, rewards, summed)
    if not summed.any() and (found := _of_one_clock(chain, times, rewards)) is not None:
        return found, 1e-12 * found
    values, errors = np.zeros((2, len(times), len(summed)))
    values[times == 0] = chain.initial @ rewards[: chain.states] * ~summed
    if times.any():
        equation = _Equation(chain, float(times.max()), rewards, summed)
        left = times > 0
        while left.any():
            own = left & (times * _SPAN >= times[left].max())
            values[own], errors[own] = equation.solved(times[own])
            left &= ~own
    return values, errors


def _of_chain(chain: Embedded, times: Reals, rewards: Reals, summed: Mask) -> tuple[Reals, Reals]:
    if not (chain.exits.any() or summed.any()):
        found = np.tile(chain.initial @ rewards, (len(times), 1))
        return found, found * 4 * _EPSILON
    weights, shape = chain.weights * (chain.sources != chain.targets), (chain.states,) * 2
    rates = matrix(chain.sources, chain.targets, weights, shape)
    if summed.any() or chain.states > SMALL // 4:
        evolution = Evolution(csr_array(rates), chain.initial, rewards, summed, chain.limits)
        found = evolution.at(times.tolist())
        return found, found * 1e-10 + evolution.errors
    found = chain.initial @ Exponential(rates, chain.limits).matrices(times) @ rewards
    return found, found * 1e-12


def _of_one_clock(chain: Embedded, times: Reals, rewards: Reals) -> Reals | None:
    """Where all that happens is that one clock runs out."""
    first = chain.graph.states[0]
    alone = len(first.clocks) == len(chain.graph.expiries) == 1 and not chain.exits[0]
    if not (alone and chain.dead[1:].all()):
        return None
    law, late = first.clocks[0].law, times * (1 + _TIE * bool(first.clocks[0].law.atoms))
    if (chain.targets == 0).any():
        return None
    after = chain.weights @ rewards[chain.targets]
    running = np.outer(law.survival(late), rewards[0]) + np.outer(law.at_most(late), after)
    return np.asarray(chain.initial[0] * running + chain.initial[1:] @ rewards[1 : chain.states])


class _Part:
    """What the periods of one subordinated chain add to `uses`, as a function of their age."""

    def __init__(self, chain: Embedded, own: Subordinated, horizon: float, uses: Reals) -> None:
        kernel, self.channels = own.kernel(horizon), np.array(own.channels)
        self.rows, self.columns = chain.row[own.entries], np.flatnonzero(uses[own.channels].any(0))
        self.error, self.end, self.beyond = kernel.error, kernel.end, kernel.beyond
        self.atoms, self._ages = kernel.atoms, np.array([age for age, _ in kernel.atoms])
        self._lows, widths = np.array([panel[:2] for panel in kernel.panels]).T
        self._widths, self._which = np.unique(widths, return_inverse=True)
        self.narrowest = float(widths[widths < self._lows].min(initial=math.inf))
        effects, shape = uses[self.channels][:, self.columns], (-1, len(self.channels))
        parts = [*(x for *_, x in kernel.panels), *(x for _, x in kernel.atoms)]
        self.terms = len(widths) * panels.ORDER + len(self._ages)
        self._table = np.concatenate([x.reshape(shape) @ effects for x in parts])
        self._table = self._table.reshape(self.terms, -1)
        self.seconds = self.terms * 8e-8 + self._table.size * 2e-10

    def transform(self, s: Complex, in_phase: bool = False) -> Complex:
        """With `in_phase`, the largest size that it can have between the frequencies."""
        moments = panels.moments(np.outer(s, self._widths).ravel())
        moments = moments.reshape(len(s), -1, panels.ORDER)[:, self._which]
        moments *= np.exp(-np.outer(s, self._lows))[:, :, None]
        delays = np.exp(-np.outer(s, self._ages))
        weights = np.hstack([moments.reshape(len(s), -1), delays * (not in_phase)])
        both = np.concatenate([weights.real, weights.imag])
        both[np.abs(both) < SMALLEST] = 0
        real, imaginary = (both @ self._table).reshape(2, len(s), len(self.rows), -1)
        if in_phase:
            atoms = np.abs(delays) @ self._table[self.terms - len(self._ages) :]
            return np.asarray(np.hypot(real, imaginary) + atoms.reshape(real.shape), complex)
        return np.asarray(real + 1j * imaginary)


class _Equation:
    def __init__(self, chain: Embedded, horizon: float, rewards: Reals, summed: Mask) -> None:
        self._chain, self._summed, self._limits = chain, summed, chain.limits
        states, entries = chain.graph.states, chain.entries.tolist()
        if any(state.pace != 1 for state in states):
            raise refusal("values over time need general clocks that keep their speed")
        if (count := len(entries)) > _MOST_ENTRIES:
            raise refusal(f"{count:,} regeneration states are too many to follow through time")
        self._start = chain.initial[chain.entries]
        # What each channel leads to and earns: entries, time, and then the rewards.
        timed = np.arange(chain.size) < chain.states
        self._uses = np.column_stack([dense(chain.renewals), timed, rewards])
        # By how much each reward jumps at an expiry.
        jumps = np.zeros(rewards.shape)
        change = rewards[chain.targets] - rewards[chain.owners[chain.sources]]
        np.add.at(jumps, chain.sources, chain.weights[:, None] * change)
        self._jumps = np.where(summed, rewards, jumps) * ~timed[:, None]
        self._plain = np.array([i for i in entries if not states[i].clocks], np.intp)
        chains = chain.chains([i for i in entries if states[i].clocks])
        self._parts = [_Part(chain, part, 2 * horizon, self._uses) for part in chains]
        self._error = max(part.error for part in self._parts) + 1e-14
        self._seconds = count**3 * 3e-10 + count * (1e-6 + self._uses.shape[1] * 5e-8)
        self._seconds += sum(part.seconds for part in self._parts)  # for each frequency
        self._atoms: dict[float, Reals] = {}
        if any(part.atoms and self._start[part.rows].any() for part in self._parts):
            for part in self._parts:
                effects = np.hstack([self._uses[part.channels, :count], self._jumps[part.channels]])
                for age, use in part.atoms:
                    own = self._atoms.setdefault(age, np.zeros((count, effects.shape[1])))
                    own[part.rows] += use @ effects
        self._instants, self._levels, self._sizes = self._steps(horizon)

    def _steps(self, horizon: float) -> tuple[Reals, Reals, Reals]:
        """The instants of the jumps, the sum of the jumps so far, and that of their sizes."""
        count, ages = len(self._start), np.array(list(self._atoms))
        effects = np.array(list(self._atoms.values()))
        instants, jumps = [0.0], [np.zeros(len(self._summed))]
        waiting = [(0.0, 0.0, 0, self._start)] if self._atoms else []
        while waiting:
            self._limits.tick("stepping through time")
            time, lost, _, x = heapq.heappop(waiting)
            while waiting and waiting[0][0] <= time * (1 + _TIE / 8):
                x = x + heapq.heappop(waiting)[3]
            for age, row in zip(ages.tolist(), x @ effects, strict=True):
                if (then := time + (age + lost)) <= horizon * (1 + _TIE) and row.any():
                    instants.append(then)
                    jumps.append(row[count:])
                    if row[:count].max() > 1e-30:  # Kahan's sum, so that the instants do not drift
                        rest = (age + lost) - (then - time)
                        heapq.heappush(waiting, (then, rest, len(instants), row[:count]))
            if len(instants) > _MOST_JUMPS:
                raise refusal(f"fixed delays end at more than {_MOST_JUMPS:,} instants on the way")
        order = np.argsort(instants)
        ordered = np.array(jumps)[order]
        return np.array(instants)[order], ordered.cumsum(axis=0), np.abs(ordered).cumsum(axis=0)

    def _periods(self, s: Complex, in_phase: bool = False) -> tuple[Complex, Complex]:
        """The transform of all `_uses` in one period from each entry, and what does not return."""
        chain, count = self._chain, len(self._start)
        found = np.zeros((len(s), count, self._uses.shape[1]), complex)
        cut = np.zeros((len(s), count), complex)
        stay = 1 / (s[:, None] + chain.exits[self._plain])
        found[:, chain.row[self._plain]] = stay[:, :, None] * self._uses[self._plain]
        for part in self._parts:
            found[:, part.rows[:, None], part.columns] = part.transform(s, in_phase)
            cut[:, part.rows] = np.outer(np.exp(-s * part.end), part.beyond)
        return found, s[:, None] * found[:, :, count] + cut

    def _batches(self, s: Complex) -> list[Complex]:
        widest = max(len(self._start) * self._uses.shape[1], *(p.terms for p in self._parts))
        return np.array_split(s, math.ceil(len(s) / max(500_000 // widest, 8)))

    def _transform(self, s: Complex) -> tuple[Complex, Complex]:
        """Of each reward, and of its jumps."""
        count, parts = len(self._start), []
        for own in self._batches(s):
            self._limits.tick("stepping through time")
            periods, leak = self._periods(own)
            visits = self._start @ fundamental(periods[:, :, :count], leak[:, :, None])
            whole = (visits[:, None] @ periods[:, :, count + 1 :])[:, 0]
            steps = np.zeros(whole.shape, complex)
            if self._atoms:
                delays = np.exp(-np.outer(own, list(self._atoms)))
                atoms = np.tensordot(delays, np.array(list(self._atoms.values())), 1)
                leak = 1 - atoms[:, :, :count].sum(axis=2, keepdims=True)
                visits = self._start @ fundamental(atoms[:, :, :count], leak)
                steps = (visits[:, None] @ atoms[:, :, count:])[:, 0] / own[:, None]
            parts.append([np.where(self._summed, whole / own[:, None], whole), steps])
        whole, steps = np.concatenate(parts, axis=1)
        return whole, steps

    def _rhythm(self, horizon: float, earliest: float) -> float:
        """The highest frequency at which the process may still keep time when it is `earliest`.

        A shorter series would smooth that away, and seem to have converged.
        """
        count, states = len(self._start), self._chain.graph.states
        laws = {clock.law for state in states for clock in state.clocks}
        lengths = [x for law in laws for x in (*law.atoms, *(p.scale for p in law.pieces))]
        lengths += np.diff(sorted({x for law in laws for x in law.atoms})).tolist()
        lengths += (1 / rate for rate in self._chain.exits[self._plain] if rate)
        first, last = 50 / horizon, 2 * math.pi / min(lengths)
        # The scale of a law does not show a narrow peak, but its panels do.
        last = max(last, *(1 / part.narrowest for part in self._parts))
        if last <= first:
            return 0
        last = min(last, first * 1e12)
        frequencies = np.geomspace(last, first, 2 + int(3 * math.log2(last / first)))
        damping = _DAMPING / horizon
        lasting = self._periods(np.array([damping + 0j]))[0][0, :, count, None].real
        for s in self._batches(damping + 1j * frequencies):
            self._limits.tick("stepping through time")
            kept = np.abs(self._periods(s, in_phase=True)[0][:, :, :count])
            total = kept.sum(axis=2, keepdims=True)
            leak = np.maximum(1 - total, damping * lasting)
            in_time = (fundamental(kept, leak) @ (total * lasting)).max(axis=(1, 2))
            if (in_time > earliest / 30).any():
                return float(s.imag[in_time > earliest / 30][0]) * 1.3
        return 0

    def solved(self, times: Reals) -> tuple[Reals, Reals]:
        rhythm = self._rhythm(float(times.max()), float(times.min()))
        # Between two jumps, what is left of a reward makes up for them, and must be resolved.
        instants = self._instants[np.append(True, np.diff(self._instants) > _TIE * times.max())]
        after = np.searchsorted(instants, times * (1 + _TIE), "right")
        gaps = np.diff(instants, append=math.inf)[after - 1]
        rhythm = max(rhythm, 2 * math.pi / gaps.min())
        values, errors, aliased = self._inverted(times, _PERIOD, rhythm)
        if (aliased > np.maximum(errors, _GOAL * values)).any():  # something grows very steeply
            with suppress(Refusal):
                again = self._inverted(times, 4 * _PERIOD, rhythm)
                better = again[1] + again[2] < errors + aliased
                values, errors, aliased = np.where(better, again, (values, errors, aliased))
        errors += aliased
        noise = values < errors
        return values * ~noise, errors + values * noise

    def _inverted(self, times: Reals, horizons: int, rhythm: float) -> tuple[Reals, Reals, Reals]:
        """The values, their errors, and the further errors from later periods of the series."""
        period, damping = horizons * times.max(), _DAMPING / times.max()
        least = max(_FIRST_TERMS * horizons / _PERIOD * 4, 1.5 * rhythm * period / (2 * math.pi))
        if least > _MOST_TERMS or least * self._seconds > _MOST_EFFORT:
            cause = "the horizon is too long for delays that keep such regular time"
            raise refusal(cause if rhythm else "the model is too large to follow through time")
        self._limits.tick("stepping through time", least * self._seconds / 2)
        passed = np.searchsorted(self._instants, times * (1 + _TIE), "right") - 1
        gain = (2 / period * np.exp(damping * times))[:, None]
        terms, noise = np.zeros((0, len(self._summed)), complex), np.zeros(len(self._summed))
        sums: list[Reals] = []
        count = 1 << (int(least) - 1).bit_length()
        while True:
            k = np.arange(len(terms), count)
            whole, steps = self._transform(damping + 2j * math.pi / period * k)
            terms = np.concatenate([terms, whole - steps])
            sizes = (np.abs(whole) + np.abs(steps)) * (16 + k[:, None] / 2)
            noise = np.hypot(noise, np.hypot.reduce(sizes, axis=0))
            for length in [count] if sums else [count // 4, count // 2, count]:
                sums.append(gain * _filtered(terms[:length], times / period))
            rounding = 4 * _EPSILON * (gain * noise + self._sizes[passed])
            values, errors = _limit(sums)
            values += self._levels[passed]
            done = (errors <= np.maximum(_GOAL * values, 2 * rounding)).all()
            rough = (errors > np.maximum(1e-6 * values, 2 * rounding))[values > errors].any()
            effort = min(_MORE_EFFORT, self._limits.seconds / 8 or math.inf) if rough else _EFFORT
            costly = count * (self._seconds + len(times) * 1e-7) > effort
            if done or costly or 2 * count > min(_MOST_TERMS, 2e7 / len(self._summed)):
                break
            count *= 2
        # Each period's error may add to that of the last, but for the mass, which GTH keeps.
        size = np.abs(values) + damping * np.abs(terms[0])
        errors += rounding + 4 * len(self._start) * self._error * size
        slow = np.ldexp(1.0, np.arange(7)) / period
        later = np.exp(np.outer(times + period, slow) - damping * period) * slow
        aliased = (later[:, :, None] * sum(map(np.abs, self._transform(slow + 0j)))).min(axis=1)
        return np.maximum(values, 0), errors, 2 * aliased


def _filtered(terms: Complex, phases: Reals) -> Reals:
    k = np.arange(len(terms))
    weighted = terms * (erfc(12 * (k / len(terms) - 0.5)) / 2 * np.where(k, 1, 0.5))[:, None]
    # The k-th wave is a coarse one times a fine one, which leaves few exponentials to work out.
    width = 1 << len(terms).bit_length() // 2
    blocks = weighted.reshape(-1, width, terms.shape[1]).transpose(1, 0, 2).reshape(width, -1)
    found = []
    for own in np.array_split(
        phases, min(math.ceil(len(phases) * blocks.shape[1] / 1e6), len(phases))
    ):
        fine, coarse = (
            np.exp(2j * math.pi * (np.outer(own, x) % 1)) for x in (k[:width], k[::width])
        )
        inner = (fine @ blocks).reshape(*coarse.shape, -1)
        found.append((coarse[:, None] @ inner)[:, 0].real)
    return np.concatenate(found)


def _limit(sums: list[Reals]) -> tuple[Reals, Reals]:
    """Of series of doubling length, with its error. At a kink the error is a power series in the
    inverse of the length, which Richardson's scheme takes off term by term."""
    column = np.array(sums)
    best, error = column[-1], _remainder(column)
    for order in range(1, len(sums) - 2):
        column = column[1:] + np.diff(column, axis=0) / (2**order - 1)
        own = _remainder(column)
        best, error = np.where(own < error, column[-1], best), np.minimum(own, error)
    return best, error


def _remainder(sums: Reals) -> Reals:
    """How far the last of `sums` may be from their limit, if they go on as slowly as they do."""
    before, last = np.abs(np.diff(sums[-3:], axis=0))
    ratio = np.minimum(last / np.maximum(before, 1e-300), 0.95)
    # Only a steep fall shows that the last step is not small by chance.
    return np.asarray(np.where(ratio < 1e-4, last, np.maximum(before, last)) * 3 / (1 - ratio))
