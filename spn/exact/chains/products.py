"""Dense products on all cores. With threads of BLAS, the last digits would follow their number."""

import numpy as np

from spn.exact.limits import Limits
from spn.exact.states.graph import Reals

_ROWS = 256  # between two ticks


def product(rows: Reals, matrix: Reals, limits: Limits, task: str) -> Reals:
    """Of two matrices, or of two stacks of them."""
    found = np.empty((*rows.shape[:-1], matrix.shape[-1]))

    def multiply(first: int) -> None:
        limits.tick(task)
        own = slice(first, first + _ROWS)
        np.matmul(rows[..., own, :], matrix, out=found[..., own, :])

    limits.each(multiply, range(0, rows.shape[-2], _ROWS))
    return found
