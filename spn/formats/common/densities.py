"""The delays of general transitions, which TimeNET and GreatSPN write as sums of densities."""

import math
from collections.abc import Mapping

from spn.errors import ModelError
from spn.formats.common.formulas import numeric
from spn.formats.common.nodes import call, operands_of, operation
from spn.language.syntax import Call, Expression, Items, Number


def distribution(density: Expression, known: Mapping[str, tuple[str, ...]]) -> Expression:
    """`known` gives, for each of the tool's names, the language's and those of its arguments."""
    forms = ", ".join(f"{name}({', '.join(keys)})" for name, (_, *keys) in known.items())
    hint = f"It reads {forms}, and sums of these with weights in front."
    weights, laws = [], []
    for term in operands_of(density, "+"):
        *factors, law = operands_of(term, "*")
        if not isinstance(law, Call) or law.function not in known:
            what = f"the distribution {law.function}" if isinstance(law, Call) else "this density"
            raise ModelError.at(
                law.position or density.position, f"spn cannot represent {what}", hint
            )
        family, *keys = known[law.function]
        if len(law.arguments) != len(keys) or law.keywords:
            raise ModelError.at(law.position, f"{law.function} takes {' and '.join(keys)}")
        values = dict(zip(keys, map(numeric, law.arguments), strict=True))
        weights.append(numeric(operation("*", *factors)) if factors else Number(1))
        plain = [values.pop("value")] if "value" in values else []
        laws.append(call(family, *plain, at=law.position, **values))
    shares = [weight.value for weight in weights if isinstance(weight, Number)]
    if len(shares) == len(weights) and not math.isclose(sum(shares), 1, rel_tol=1e-4):
        cause = f"the weights in this density add up to {sum(shares):g}, not to 1"
        raise ModelError.at(density.position, cause)
    if weights == [Number(1)]:
        return laws[0]
    return call(
        "mixture", of=Items(tuple(laws)), weights=Items(tuple(weights)), at=density.position
    )
