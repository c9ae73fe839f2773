"""The value of a measure whose cone has independent parts."""

import decimal
from collections.abc import Callable, Sequence
from decimal import Decimal

import numpy as np

from spn.exact.limits import refusal
from spn.exact.parts.product import Product
from spn.exact.parts.quadrature import Bounded
from spn.exact.parts.survival import Survival
from spn.exact.states.space import Reals
from spn.exact.values import DIGITS, Mean, Missing, Solved, Value
from spn.model import Measure
from spn.model.rewards import TIME, Entries, Outcome, Rate


def of_products(
    measure: Measure, products: Sequence[Product], times: Sequence[float] | None
) -> Solved:
    """`products` are the terms of what `measure` reads, or the condition that its run goes on.

    `times` is None in the long run.
    """
    if measure.stop is not None:
        return Survival(products[0]).of(measure, times or ())
    if isinstance(measure.reward, Entries):
        return _entries(measure, products[0], times)
    if measure.level:
        return _quantile(measure.level, products[0], times)
    values, bounds = zip(*(_mean(measure, product, times) for product in products), strict=True)
    with decimal.localcontext(DIGITS):
        sums = [sum(column, Decimal(0)) for column in zip(*values, strict=True)]
    return Solved(sums, np.sum(bounds, axis=0).tolist())


def factors(measure: Measure) -> bool:
    """Whether it is of a kind that can follow from independent parts."""
    if measure.stop is None:
        return isinstance(measure.reward, Rate | Entries) and not measure.ratio
    if measure.timed:
        return measure.probability and measure.instant and measure.stop == ~measure.rate
    return measure.first_passage or isinstance(measure.reward, Outcome)


def _periods(
    measure: Measure, times: Sequence[float], integrate: Callable[[Reals], Bounded], width: int
) -> tuple[Reals, Reals, Reals]:
    """The sums over each stretch of time that `measure` adds up, their errors, and its length."""
    ends, both = np.array(times), np.zeros((2, len(times), width))
    if ends[-1]:
        both[:, ends > 0] = integrate(ends[ends > 0])
    if measure.per_period:
        return both[0], both[1], np.diff(ends, prepend=0)
    return both[0].cumsum(axis=0), both[1].cumsum(axis=0), ends


def _mean(
    measure: Measure, product: Product, times: Sequence[float] | None
) -> tuple[list[Decimal], Reals]:
    mean, scales = Mean(product.values), np.ones(len(times or [0]))
    weights = np.column_stack(mean.columns)
    if times is None:
        rows, bounds = product.long_run(weights)
    elif measure.instant:
        rows, bounds = (x @ weights for x in product.at(np.array(times)))
    else:
        rows, bounds, lengths = _periods(
            measure, times, lambda x: product.over(x, lambda y, _: y @ weights), len(mean.columns)
        )
        rows, bounds = (x / np.where(lengths, lengths, 1)[:, None] for x in (rows, bounds))
        if not lengths[0]:
            rows[0] = product.at(np.zeros(1))[0][0] @ weights
        scales = lengths if measure.cumulative else scales
    with decimal.localcontext(DIGITS):
        values = [
            mean.given(row.tolist()) * Decimal(x) for row, x in zip(rows, scales, strict=True)
        ]
    return values, mean.error(rows, bounds) * scales


def _entries(measure: Measure, product: Product, times: Sequence[float] | None) -> Solved:
    if times is None:
        rows, bounds = product.frequency()
        return Solved([Decimal(rows[0, 0])], [bounds[0, 0]])
    sums, bounds, lengths = _periods(measure, times, product.entries, 1)
    pairs = zip(sums[:, 0], lengths, strict=True)
    values: list[Value] = [Decimal(x / t) if t else Missing(TIME.none) for x, t in pairs]
    return Solved(values, (bounds[:, 0] / np.where(lengths, lengths, 1)).tolist())


def _quantile(level: float, product: Product, times: Sequence[float] | None) -> Solved:
    from scipy.sparse import eye_array

    from spn.exact.distributions import quantile

    each = eye_array(len(product.values), format="csr")
    rows, bounds = product.long_run(each) if times is None else product.at(np.array(times))
    found = [quantile(product.values, row, level) for row in rows]
    for (value, _), row, bound in zip(found, rows, bounds, strict=True):
        shifts = (
            bound * side for side in (product.values < float(value), product.values > float(value))
        )
        if any(quantile(product.values, row + shift, level)[0] != value for shift in shifts):
            raise refusal("a quantile lies at a step, within the error of its probability")
    return Solved([value for value, _ in found], distribution=found[-1][1])
