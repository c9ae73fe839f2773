"""The shift-and-invert Arnoldi method.

Let R take a distribution to where it is after an exponential delay of rate σ, which is one linear
solution. Then exp(Q·t) = exp(σt·(I − R⁻¹)), and that is worked out in the small space that a few
dozen powers of R span, however stiff Q is.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import schur, solve_sylvester, solve_triangular

from spn.exact.chains.balance import Balance
from spn.exact.limits import PASS, Limits
from spn.exact.states.graph import Mask, Reals

Complexes = NDArray[np.complex128]
_LOST = 1e-225  # of a state's probability
_FINEST, _ROUGHEST, _DIRECT = 3e-12, 1e-5, 3e-13  # relative errors of a linear solution
_FLEETING = 1e-5, 2e-3  # eigenvalues of R whose modes have died away by any time asked for
_SIGNIFICANT = 0.05  # residual of an eigenvalue


class Scheme(NamedTuple):
    """The start is first taken through so many `delays`, and σt is from `earliest` to `latest`.

    If it is `relative`, each state is scaled by its probability, so that the rare ones count as
    much as the likely. Otherwise it is by the root of that, which keeps the projection stable.
    """

    relative: bool
    delays: int
    earliest: float
    latest: float
    dimensions: int  # at most


class Projection:
    """Of a chain in the states `seen`, to which no others may lead. `balance` has the leak σ."""

    def __init__(
        self,
        balance: Balance,
        rate: float,
        start: Reals,
        rewards: Reals,
        seen: Mask,
        scheme: Scheme,
        limits: Limits,
    ) -> None:
        self._balance, self._rate, self._scheme, self._limits = balance, rate, scheme, limits
        mass, x = 1.0, start * seen
        for _ in range(scheme.delays):
            x = balance.sojourns(x, _FINEST) * seen
            mass *= (total := float(x.sum())) * rate
            x /= total or 1
        self._states = x > _LOST
        x = x[self._states]
        self._scales = x if scheme.relative else np.sqrt(x)
        self.room = min(scheme.dimensions, len(x), max(limits.bytes // (16 * len(x) + 1), 24))
        self._basis = np.empty((self.room + 1, len(x)))
        self._basis[0] = x / self._scales
        self._basis[0] /= (length := float(np.linalg.norm(self._basis[0])) or 1)
        self._rewards = rewards[self._states] * (self._scales * (mass * length))[:, None]
        self._h = np.zeros((self.room + 1, self.room))
        # What each vector earns, and how much of that the error of its solution may be.
        self._earned, self._noise = np.zeros((2, self.room, rewards.shape[1]))
        self.size, self.whole = 0, not len(x)
        self._second = self._after_delay(self._basis[0], _FINEST)
        self.typical = self.at_stake = (self._basis[0] + self._second) @ self._rewards

    def _after_delay(self, vector: Reals, tolerance: float) -> Reals:
        x = np.zeros(len(self._states))
        x[self._states] = vector * self._scales
        return self._balance.sojourns(x, tolerance)[self._states] * self._rate / self._scales

    def grow(self, tolerance: float) -> None:
        """Add a dimension, by linear solutions of that `tolerance`."""
        m, basis = self.size, self._basis[: self.size + 1]
        self._limits.tick("stepping through time", basis.size * PASS)
        tolerance = min(max(tolerance, _FINEST), _ROUGHEST) if m else _FINEST
        # The solvers take no negative numbers, so a positive problem is added and taken off again.
        if not m:
            new, known = self._second.copy(), self._second
        elif self._scheme.relative:
            shift = 1.5 * np.abs(basis[m]).max() / basis[0, 0]
            known = shift * self._second
            new = self._after_delay(basis[m] + shift * basis[0], tolerance) - known
        else:
            added = 1.5 * np.abs(basis[m]) + 1e-3 * basis[0]
            known = self._after_delay(added, tolerance)
            new = self._after_delay(basis[m] + added, tolerance) - known
        self._earned[m], self.at_stake = basis[m] @ self._rewards, known @ self._rewards
        self._noise[m] = self.at_stake * (_DIRECT if self._balance.direct else tolerance)
        for _ in range(2):
            self._h[: m + 1, m] += (along := basis @ new)
            new -= along @ basis
        self._h[m + 1, m] = length = np.linalg.norm(new)
        self._basis[m + 1], self.size = new / (length or 1), m + 1
        closed = self._scheme.relative and length <= 1e-14 * np.abs(self._h[:, m]).max()
        self.whole = closed or not length or self.size == len(new)

    def estimate(self, times: Reals, summed: Mask, size: int) -> tuple[Reals, Reals, Reals]:
        """From the first `size` vectors: the rewards at each time or `summed` up to it, their noise
        from the linear solutions, and the weight of the last of those."""
        self._limits.tick("stepping through time")
        try:
            found = _coefficients(self._h[:size, :size], self._rate * times, self._scheme.delays)
        except np.linalg.LinAlgError:  # its eigenvalues are too sensitive to be sorted
            found = np.full((len(times), 2, size), np.nan)
        found[:, 1] /= self._rate

        rounding = _DIRECT * np.abs(found).max(axis=-1, keepdims=True) * self.typical

        def chosen(both: Reals) -> Reals:
            return np.where(summed, both[:, 1], both[:, 0])

        return (
            chosen(found @ self._earned[:size]),
            chosen(np.abs(found) @ self._noise[:size] + rounding),
            chosen(np.abs(found[..., -2:]).max(axis=-1, keepdims=True)),
        )

    def rhythms(self, time: float, periods: float) -> Reals:
        """Each reward's amplitude at `time`, in rhythms of over half as many `periods` by then."""
        if not (m := self.size):
            return np.zeros(self._rewards.shape[1])
        values, vectors = np.linalg.eig(self._h[:m, :m])
        residuals = np.abs(self._h[m, m - 1] * vectors[-1] / values)
        exponents = self._rate * time * (1 - 1 / values)
        growth = exponents.real + self._rate * time * residuals / np.abs(values)
        found = (np.abs(exponents.imag) > math.pi * periods) & (residuals < _SIGNIFICANT)
        shares = np.linalg.lstsq(vectors, np.eye(m)[0], None)[0] / values
        sizes = np.where(found, np.abs(shares) * np.exp(np.minimum(growth, 0)), 0)
        return np.asarray(sizes @ np.abs(vectors.T @ self._earned[:m]))


def _coefficients(h: Reals, times: Reals, delays: int) -> Reals:
    """The first column of exp(t·(I − h⁻¹))·h^−delays for each of `times`, and of its integral.

    Eigenvalues next to 0 are split off, as their modes have died away: their inverses would
    swamp the others, and rounding may have given them the wrong sign.
    """
    sizes = np.sort([*np.abs(np.linalg.eigvals(h)).clip(*_FLEETING), *_FLEETING])
    gap = int(np.argmax(sizes[1:] / sizes[:-1]))
    least = math.sqrt(sizes[gap] * sizes[gap + 1])
    upper, basis, n = schur(h.astype(complex), sort=lambda z, _=0: abs(z) > least)  # type: ignore[misc]
    slow, fast, first = upper[:n, :n], upper[n:, n:], basis[0].conj()
    apart = np.zeros((n, len(fast)), complex)
    if apart.size:
        apart = solve_sylvester(slow, -fast, -upper[:n, n:])
    at, upto = np.zeros((2, len(times), n), complex)
    if n:
        inverse = solve_triangular(slow, np.eye(n))
        exponent = np.zeros((n + 1, n + 1), complex)
        exponent[:n, :n], start = np.eye(n) - inverse, first[:n] - apart @ first[n:]
        exponent[:n, n] = start
        advanced, at[:] = _exponential(exponent, times / delays), start
        for _ in range(delays):
            at = advanced(np.pad(at, [(0, 0), (0, 1)]))[:, :n] @ inverse.T
        upto = advanced(np.tile(np.eye(n + 1)[n], (len(times), 1)))[:, :n] @ inverse.T
    spent = np.linalg.solve(np.eye(len(fast)) - fast, first[n:])
    upto = upto @ basis[:, :n].T + (basis[:, :n] @ apart + basis[:, n:]) @ spent
    return np.stack([at @ basis[:, :n].T, upto], axis=1).real


def _exponential(upper: Complexes, times: Reals) -> Callable[[Complexes], Complexes]:
    """What multiplies a vector for each time by exp(time·upper), for a triangular matrix."""

    def briefly(rows: Complexes, spans: Reals) -> Complexes:
        total = term = rows
        for k in range(1, 14):
            total = total + (term := term @ upper.T * (spans[:, None] / k))
        return total

    span = 2.0 ** -math.frexp(4 * np.abs(upper).sum(axis=0).max() + 1 / times.max())[1]
    powers = [briefly(np.eye(len(upper), dtype=complex), np.array([span]))]
    while (longer := span * 2 ** len(powers)) <= times.max():
        powers.append(powers[-1] @ powers[-1])
        np.fill_diagonal(powers[-1], np.exp(longer * upper.diagonal()))  # else its error doubles

    def advanced(rows: Complexes) -> Complexes:
        rows = briefly(rows, np.fmod(times, span))
        for k, power in enumerate(powers):
            odd = np.fmod(times, span * 2 ** (k + 1)) >= span * 2**k
            rows[odd] = rows[odd] @ power
        return rows

    return advanced
