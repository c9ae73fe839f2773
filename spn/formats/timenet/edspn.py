"""TimeNET's eDSPN models: their XML, and the conventions that the .TN form shares with it."""

from typing import Any

from spn.errors import ModelError
from spn.formats.common import formulas
from spn.formats.common.densities import distribution
from spn.formats.common.elements import Element
from spn.formats.common.formulas import field, numeric
from spn.formats.common.net import COLOURS, Net
from spn.formats.common.nodes import INFINITE, call, named, with_parts
from spn.language import syntax
from spn.language.printer import print_expression
from spn.language.syntax import Call, Expression, Measure, Name, Operation, Tokens
from spn.model.expressions import COMPARISONS

_KINDS = {
    "immediateTransition": "IM",
    "exponentialTransition": "EXP",
    "deterministicTransition": "DET",
    "generalTransition": "GEN",
}
_MEMORIES = {"PRD": None, "PRS": "age", "RE": None, "RA": "age", "RS": "resample"}
_SERVERS = {"ExclusiveServer": None, "InfiniteServer": INFINITE, "SS": None, "IS": INFINITE}
_LAWS = {"UNIFORM": ("uniform", "min", "max"), "DETERMINISTIC": ("deterministic", "value")}
_CONDITIONS = frozenset({*COMPARISONS, "and", "or", "not"})


def read(root: Element) -> syntax.File:
    _check_class(root)
    root.document.check_single()
    net = Net(root.document.file)
    for item in root.children:
        if item.tag not in (*_KINDS, "place", "arc", "inhibit", "measure", "definition", "comment"):
            raise item.error(f"spn cannot represent TimeNET's <{item.tag}>")
    for item in root.all("definition"):
        net.define(named(item.need("name"), item.position), field(item, "expression"))
    for item in root.all("place"):
        net.place(item.need("id"), _label(item), field(item, "initialMarking"))
    for item in root.children:
        if item.tag in _KINDS:
            _transition(item, net)
    for item in (*root.all("arc"), *root.all("inhibit")):
        count = multiplicity(field(item.first("inscription"), "text"))
        ends = item.need("fromNode"), item.need("toNode")
        net.arc(ends, count, item.position, item.tag == "inhibit")
    measures = Measures(net)
    for item in root.all("measure"):
        name, where = named(item.need("name"), item.position), item.position_of("expression")
        measures.add(name, formulas.parse(item.get("expression"), where))
    return net.finish()


def _check_class(root: Element) -> None:
    kind = root.get("netclass") or root.get("xmlns").rpartition("/")[2]
    if kind == "SCPN":
        raise root.error("this TimeNET model has colours (SCPN)", COLOURS)
    if kind != "eDSPN":
        what = f"a TimeNET model of the class '{kind}'" if root.get("netclass") else "this <net>"
        raise root.error(f"spn cannot read {what}", "Of TimeNET's classes it reads eDSPN.")


def _label(item: Element) -> Name:
    label = item.first("label")
    return named(label.get("text") if label else "", item.position)


def _transition(item: Element, net: Net) -> None:
    kind, name = _KINDS[item.tag], _label(item)
    clauses = {"guard": field(item, "enablingFunction")}
    if kind == "IM":
        clauses |= {"weight": field(item, "weight"), "priority": field(item, "priority")}
    else:
        default = "UNIFORM(0, 1)" if kind == "GEN" else "1"
        delay = formulas.parse(item.get("delay", default), item.position_of("delay"))
        policies = item.get("serverType", "ExclusiveServer"), item.get("preemptionPolicy", "PRD")
        clauses |= timing(net, name, kind, delay, *policies)
    net.transition(item.need("id"), name, **clauses)


def timing(
    net: Net, name: Name, kind: str, delay: Expression | None, servers: str, memory: str
) -> dict[str, Any]:
    """The clauses of a timed transition."""
    if delay is None:
        raise ModelError.at(name.position, f"the transition '{name.word}' has no delay")
    for what, word, known in (("server type", servers, _SERVERS), ("policy", memory, _MEMORIES)):
        if word not in known:
            raise ModelError.at(name.position, f"spn cannot represent the {what} '{word}'")
    where = delay.position
    if isinstance(delay, Call) and delay.function == kind and len(delay.arguments) == 1:
        delay = delay.arguments[0]  # EXP(2) is a mean of 2
    if kind == "GEN":
        lifetime = distribution(delay, _LAWS)
    elif kind == "DET":
        lifetime = call("deterministic", numeric(delay), at=where)
    else:
        lifetime = call("exponential", mean=numeric(delay), at=where)
    count = net.servers(name, _SERVERS[servers], delay, "TimeNET")
    return {"lifetime": lifetime, "servers": count, "memory": _MEMORIES[memory]}


def multiplicity(node: Expression | None) -> Expression | None:
    """TimeNET drops the fraction of a multiplicity."""
    divides = any(getattr(x, "operator", "") == "/" for x in syntax.walk(node))
    return call("floor", node, at=node.position) if node and divides else node


class Measures:
    """TimeNET averages each `#P`, `#T` and condition by itself, and then does the arithmetic."""

    def __init__(self, net: Net) -> None:
        self.net = net
        places = {place.name.word for place in net.places}
        self.transitions = {draft.name.word for draft in net.transitions} - places

    def add(self, name: Name, node: Expression | None) -> None:
        if name.word == "ImportanceFunction":
            self.net.skipped(["the measure ImportanceFunction"], "it only steers TimeNET's RESTART")
        elif node is None:
            self.net.skipped([f"the measure {name.word}"], "it is empty")
        else:
            self.net.metric(name, numeric(self._averaged(node)), name.position)

    def _averaged(self, node: Expression) -> Expression:
        where, operator = node.position, getattr(node, "operator", "")
        counted = node.arguments[0] if isinstance(node, Measure) and node.kind == "E" else node
        if isinstance(counted, Tokens) and counted.place.word in self.transitions:
            return Measure("throughput", (counted.place,), position=where)
        if isinstance(node, Measure) or not self.net.varies(node):
            return node
        if any(isinstance(x, Measure) for x in syntax.walk(node)):
            return with_parts(node, self._averaged)
        if isinstance(node, Operation) and operator == "given":
            subject = node.operands[0]
            if isinstance(subject, Tokens) or getattr(subject, "operator", "") in _CONDITIONS:
                return formulas.measure("E" if isinstance(subject, Tokens) else "P", node, where)
            shown = print_expression(numeric(subject))
            raise ModelError.at(where, f"it is unclear how much of '{shown}' the IF applies to")
        if operator in _CONDITIONS:
            return Measure("P", (node,), position=where)
        if isinstance(node, Tokens | Name) or operator == "if":
            return Measure("E", (node,), position=where)
        return with_parts(node, self._averaged)
