"""Linear invariants: weighted sums of the variables that no firing changes.

All arithmetic is in whole numbers on sparse vectors, so an invariant that is found is exact.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TypeVar

from spn import deadline
from spn.model.expressions import ONE, Const, Expr, Op, Require, Var
from spn.model.firing import LARGEST, Change

K = TypeVar("K", bound=Hashable)
Vector = dict[int, int]
_MOST_NEW = 400  # combinations kept from one column


def terms(expr: Expr) -> dict[Expr, int]:
    """`expr` as whole multiples of parts that are not sums. The constant part is `ONE`."""
    found: dict[Expr, int] = defaultdict(int)
    stack = [(expr, 1)]
    while stack:
        node, factor = stack.pop()
        name = node.name if isinstance(node, Op) else ""
        if isinstance(node, Require):
            stack.append((node.args[1], factor))
        elif (whole := _whole(node)) is not None:
            found[ONE] += factor * whole
        elif name in ("+", "-", "neg"):
            signs = {"+": [1] * len(node.args), "-": [1, -1], "neg": [-1]}[name]
            stack += [(arg, factor * sign) for arg, sign in zip(node.args, signs, strict=True)]
        elif name == "*" and len(rest := [a for a in node.args if _whole(a) is None]) == 1:
            scale = math.prod(w for w in map(_whole, node.args) if w is not None)
            stack.append((rest[0], factor * scale))
        else:
            found[node] += factor
    return {part: factor for part, factor in found.items() if factor}


def _whole(expr: Expr) -> int | None:
    exact = isinstance(expr, Const) and expr.value.is_integer() and abs(expr.value) <= LARGEST
    return int(expr.value) if exact and isinstance(expr, Const) else None


def incidence(outcomes: Iterable[Sequence[Change]]) -> list[Vector]:
    """What the `outcomes` add to the variables. One whose steps depend on the state gives a
    vector for each part of them, so a flush of `#P` tokens into Q still conserves P + Q."""
    vectors: list[Vector] = []
    for changes in outcomes:
        if changes and all(change.step for change in changes):
            vectors.append({change.variable: int(change.step or 0) for change in changes})
            continue
        parts: dict[Expr, Vector] = defaultdict(dict)
        for change in changes:
            steps = {ONE: int(change.step)} if change.step else None
            for part, factor in (steps or terms(change.value - Var(change.variable))).items():
                parts[part][change.variable] = factor
        vectors += parts.values()
    return vectors


def transposed(vectors: Sequence[Vector], size: int) -> list[Vector]:
    rows: list[Vector] = [{} for _ in range(size)]
    for column, vector in enumerate(vectors):
        for row, entry in vector.items():
            rows[row][column] = entry
    return rows


def combined(a: Mapping[K, int], x: int, b: Mapping[K, int], y: int) -> dict[K, int]:
    """x·a + y·b."""
    total = {key: x * entry for key, entry in a.items()}
    for key, entry in b.items():
        if value := total.get(key, 0) + y * entry:
            total[key] = value
        else:
            total.pop(key, None)
    return total


def flows(rows: Mapping[int, Vector], signed: bool, budget: int) -> tuple[list[Vector], bool]:
    """Weights y with Σ yᵢ·rowᵢ = 0, and whether the list is complete.

    They are a basis if `signed`, and else the non-negative ones of minimal support (Farkas'
    algorithm). Their number can be exponential, so the work stops at `budget` entries handled.
    """
    live = {key: (row, {key: 1}) for key, row in rows.items()}
    users: dict[int, set[int]] = defaultdict(set)
    by_last: dict[int, set[int]] = defaultdict(set, {key: {key} for key in rows})  # of the weights
    for key, row in rows.items():
        for column in row:
            users[column].add(key)
    queue = [(len(keys), column) for column, keys in users.items()]
    heapq.heapify(queue)
    serial, complete = max(rows, default=0), True
    while queue and budget > 0:
        budget *= not deadline.passed()
        size, column = heapq.heappop(queue)
        if len(users[column]) > size:  # it has grown, so others may now be cheaper
            heapq.heappush(queue, (len(users[column]), column))
            continue
        if not users[column]:
            continue
        involved = []
        for key in sorted(users[column]):
            involved.append(live.pop(key))
            by_last[max(involved[-1][1])].discard(key)
            for other in involved[-1][0]:
                users[other].discard(key)
        involved.sort(key=lambda entry: len(entry[0]) + len(entry[1]))
        if signed:
            pairs = [(involved[0], other) for other in involved[1:]]
        else:
            up = [entry for entry in involved if entry[0][column] > 0][:_MOST_NEW]
            down = [entry for entry in involved if entry[0][column] < 0][:_MOST_NEW]
            pairs = [(a, b) for a in up for b in down]
            pairs.sort(key=lambda pair: len(pair[0][1]) + len(pair[1][1]))
            complete &= len(pairs) <= _MOST_NEW and _MOST_NEW not in (len(up), len(down))
            budget -= len(pairs)
            del pairs[_MOST_NEW:]
        for (row_a, a), (row_b, b) in pairs:
            x, y = -row_b[column], row_a[column]
            x, y = (x, y) if x > 0 else (-x, -y)
            weights = combined(a, x, b, y)
            budget -= len(weights) + len(row_a) + len(row_b)
            if not signed and len(pairs) > 1:
                rivals = [live[key][1] for last in weights for key in by_last[last]]
                budget -= len(rivals) // 2
                if any(kept.keys() <= weights.keys() for kept in rivals):
                    continue
            divisor = math.gcd(*weights.values())
            row = {k: v // divisor for k, v in combined(row_a, x, row_b, y).items()}
            serial += 1
            live[serial] = row, {k: v // divisor for k, v in weights.items()}
            by_last[max(weights)].add(serial)
            for other in row:
                users[other].add(serial)
            if budget <= 0:
                break
    found = [dict(sorted(weights.items())) for row, weights in live.values() if not row]
    if not signed:
        found = _minimal(found)
    return sorted(found, key=list), complete and budget > 0


def _minimal(vectors: list[Vector]) -> list[Vector]:
    by_first: dict[int, list[Vector]] = defaultdict(list)
    for vector in sorted(vectors, key=len):
        if not any(kept.keys() <= vector.keys() for key in vector for kept in by_first[key]):
            by_first[min(vector)].append(vector)
    return [vector for group in by_first.values() for vector in group]
