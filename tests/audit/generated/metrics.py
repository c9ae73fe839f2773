"""Metrics over known terms, in the ways that users write them."""

from tests.audit.generated.draws import rounded


def set_probability(study, metric, p, noise, complement=False):
    """The metric is a probability `p`, or its complement."""
    study.metric, study.truth, study.noise = metric, 1 - p if complement else p, noise
    study.probability, study.rarity, study.down = True, min(p, 1 - p), p


def priced(draws, terms):
    """Everyday costs, of like size."""
    budget = draws.scale(1, 1000) * terms[0].mean * 10
    prices = (budget * draws.scale(0.1, 3) / max(term.mean, 1e-300) for term in terms)
    return [(rounded(min(p, 1e5), 1), term) for p, term in zip(prices, terms, strict=True)]


def penalties(draws, terms, everyday):
    """Prices at which each rare term is anything from negligible to most of the cost."""
    total = sum(price * term.mean for price, term in everyday)
    prices = (total * draws.scale(1e-4, 2) / max(term.mean, 1e-300) for term in terms)
    return [(rounded(min(max(p, 1e3), 1e9), 1), t) for p, t in zip(prices, terms, strict=True)]


def set_cost(draws, study, costs, mission=None):
    """The cost of an hour in the long run, or that of a whole mission."""
    mean, count = (f"{mission} * average", "firings") if mission else ("E", "throughput")
    states = [(price, term) for price, term in costs if not term.event]
    if draws.chance(0.6):
        pieces = [f"{mean}{{{' + '.join(_rate(draws, *cost) for cost in states)}}}"]
    else:
        pieces = [f"{price:g} * {mean}{{{term.text}}}" for price, term in states]
    pieces += [f"{price:g} * {count}{{{term.text}}}" for price, term in costs if term.event]
    totals = [(price * (1 if term.event else mission or 1), term) for price, term in costs]
    study.metric = "Cost = " + " + ".join(pieces)
    study.truth = sum(price * term.mean for price, term in totals)
    study.noise = sum(price**2 * term.noise for price, term in totals)


def _rate(draws, price, term):
    if term.text[0] in "#(" and " = " not in term.text:
        return f"{price:g} * {term.text}"
    if draws.chance(0.5):
        return f"{price:g} * ({term.text})"
    return f"(if {term.text} then {price:g} else 0)"
