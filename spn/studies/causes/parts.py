"""Minimal cut sets and importance, as a report."""

import time

from spn.exact.explanation import CutOffs, Explanation, explain
from spn.exact.failure import being
from spn.exact.limits import Limits
from spn.formats import read
from spn.language.lowering import named_conditions
from spn.model import Model
from spn.model.expressions import is_condition
from spn.results import Report, Result
from spn.runs.settings import Settings
from spn.studies.causes.failure import Failure


def by_parts(model: Model, failure: Failure, cut_offs: CutOffs, settings: Settings) -> Report:
    """Raises `Dependent`, or another `Refusal`."""
    began = time.perf_counter()
    limits = Limits(settings.max_states, settings.max_time, cores=settings.cores)
    found = explain(model, failure.measure, failure.time, limits, cut_offs, failure.complemented)
    groups = _group_names(model, found) if found.compound else {}
    single = dict.fromkeys((name,) for name in found.single_points if name not in groups)
    details = {
        "coherent": found.coherent,
        "cut_set_count": found.count,
        "cut_sets_by_order": {str(order): n for order, n in sorted(found.by_order.items())},
        "single_points": [name for (name,) in single],
        "groups": [{"name": name, "fails_when": x} for x, name in groups.items()],
        "notes": list(found.notes),
        "cut_sets": [
            {
                **vars(x),
                "names": [groups.get(name, name) for name in x.names],
                "single_point": x.names in single,
            }
            for x in found.cut_sets
        ],
        "importance": [{**vars(x), "name": groups.get(x.name, x.name)} for x in found.importance],
    }
    certain = failure.time is None and failure.measure.probability and found.value == 1
    notes = ["In the long run the failure is certain. Give --at for a time."] * certain
    return Report(
        *(model, "causes", "exact", (failure.result(Result("", "", found.value)),), "exact"),
        settings={"max_states": settings.max_states, "max_time": settings.max_time},
        seconds={"run": time.perf_counter() - began},
        warnings=(*model.warnings, *notes),
        details=details,
    )


def _group_names(model: Model, found: Explanation) -> dict[str, str]:
    """That of the gate or the `let` which says the same, where there is one."""
    taken = {x.name for x in found.importance}
    lets = named_conditions(read(model.source), model.source).items()
    names = {
        being(condition, holds): name if holds else f"not {name}"
        for holds in (False, True)
        for condition, name in lets
        if is_condition(condition) and condition.args and name not in taken
    }
    numbered = enumerate(found.compound.items(), 1)
    return {formula: names.get(x, f"group {k}") for k, (formula, x) in numbered}
