"""Mercury's distributions. One is read only if the names of its arguments leave no doubt."""

import re
from collections.abc import Sequence

from spn.errors import ModelError, Position
from spn.formats.common.nodes import call
from spn.language.syntax import Expression

_SYNONYMS = {
    **dict.fromkeys(("meandelay", "delay"), "mean"),
    **dict.fromkeys(("standarddeviation", "stddev", "std"), "sd"),
    **dict.fromkeys(("lower", "lowerbound", "lowerlimit", "minimum"), "min"),
    **dict.fromkeys(("upper", "upperbound", "upperlimit", "maximum"), "max"),
    **dict.fromkeys(("k", "phases", "stages"), "shape"),
}
_FORMS = {
    "exponential": ("mean", "rate"),
    "deterministic": ("value",),
    "uniform": ("min max",),
    "triangular": ("min mode max",),
    "normal": ("mean sd",),
    "lognormal": ("mu sigma",),
    "weibull": ("shape scale",),
    "gamma": ("shape scale", "shape rate"),
    "erlang": ("shape rate",),
    "pareto": ("shape scale",),
}
_WAY_OUT = "Or give it a plain delay, run spn convert, and write the distribution in the .net file."


def law(kind: str, arguments: Sequence[tuple[str, Expression]], at: Position | None) -> Expression:
    family = _folded(kind)
    if family not in _FORMS:
        hint = f"Use one of {', '.join(_FORMS)}.\n{_WAY_OUT}"
        raise ModelError.at(at, f"spn cannot represent Mercury's distribution '{kind}'", hint)
    given = {_SYNONYMS.get(_folded(key), _folded(key)): value for key, value in arguments}
    for form in _FORMS[family]:
        if set(form.split()) == set(given) and len(given) == len(arguments):
            keys = {"shape": "k"} if family == "erlang" else {}
            if family == "deterministic":
                return call(family, given["value"], at=at)
            return call(family, at=at, **{keys.get(key, key): given[key] for key in form.split()})
    written = ", ".join(key for key, _ in arguments)
    forms = " or ".join(f"({form.replace(' ', ', ')})" for form in _FORMS[family])
    cause = f"spn cannot tell what Mercury means by {kind}({written})"
    raise ModelError.at(at, cause, f"Name its arguments {forms}.\n{_WAY_OUT}")


def _folded(word: str) -> str:
    return re.sub(r"[\W_]", "", word).lower()
