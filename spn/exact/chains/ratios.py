"""Means of an amount divided by the random time τ at which a chain stops.

As 1/τ is the integral of exp(−sτ) over s > 0, such a mean is an integral of discounted amounts,
each of which takes two linear solutions. In log s the integrand is smooth and falls away on both
sides, so the trapezoid rule is good to about ten digits.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from spn.exact.chains.balance import Balance, part
from spn.exact.chains.chain import Chain
from spn.exact.chains.dissection import before_shuffling
from spn.exact.limits import out_of_range
from spn.exact.states.graph import Mask, Reals

# From the discounted time in each state to the amount earned, by the state that it goes on from.
Earning = Callable[[Reals], Reals]
_STEP = 0.35
_ENOUGH = 1e-12


def per_time(chain: Chain, ends: Mask, counted: Mask, earnings: Sequence[Earning]) -> Reals:
    """E[amount / τ] over the runs that end in `counted`, for each amount; it may be infinite.

    The chain is certain to reach `ends`, and τ is the time that this takes.
    """
    on_way, limits = ~ends, chain.limits
    before_shuffling(chain.rates, limits)
    rates = part(chain.rates, on_way)
    leak, arriving = ((chain.rates @ mask.astype(float))[on_way] for mask in (ends, counted))
    waiting = chain.tangible[on_way]
    typical = float(Balance(rates, leak, limits).sojourns(chain.start[on_way])[waiting].sum())
    fastest = float((chain.rates @ np.ones(len(ends)))[chain.tangible].max())

    def term(s: float) -> Reals:
        if not 1e-150 < s < 1e150:
            raise out_of_range()
        sojourns, times = Balance(rates, leak + s * waiting, limits).sojourns, np.zeros(len(ends))
        times[on_way] = sojourns(chain.start[on_way])
        amounts = (earning(times) for earning in earnings)
        discounted = [sojourns(x[on_way]) @ arriving + x[counted].sum() for x in amounts]
        return np.array(discounted, np.float64) * (s * _STEP)

    total = term(s := 1 / typical)
    while ((last := term(s := s * math.exp(-_STEP))) > _ENOUGH * total).any():
        total += last
    s, endless = 1 / typical, np.zeros(len(total), bool)
    while ((last := term(s := s * math.exp(_STEP))) > _ENOUGH * total)[~endless].any():
        total += last
        if s > 1e14 * fastest:  # what has not fallen away by now never will
            endless = last > _ENOUGH * total
    return np.where(endless, np.inf, total)
