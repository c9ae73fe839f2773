"""Static studies over independent random inputs."""

import math

from scipy import special

from tests.audit.generated.draws import rounded
from tests.audit.generated.markov import any_of
from tests.audit.generated.metrics import set_probability
from tests.audit.generated.parts import Study


def expected_loss(draws):
    """Everyday losses, and accidents of fixed or random size."""
    lines, pieces, truth, noise = [], [], 0, 0
    for _ in range(draws.randint(1, 4)):
        name, law, mean = f"{draws.name()}Loss", draws.life(), draws.scale(100, 1e5)
        lines.append(f"random {name} = {law.text(mean)}")
        pieces.append(name)
        truth, noise = truth + mean, noise + mean**2 * (law.square - 1)
    accidents = draws.sample(["Fire", "Flood"], draws.choice([0, 1, 1, 2]))
    for name in accidents:
        p, law = draws.scale(1e-7, 1e-2), draws.duration()
        damage = rounded(min(truth * draws.scale(1e-4, 2) / p, 1e10))
        lines.append(f"random {name} = bernoulli({p})")
        if law.family == "deterministic":
            pieces.append(f"{damage:g} * {name}")
        else:
            lines.append(f"random {name}Damage = {law.text(damage)}")
            pieces.append(f"{name} * {name}Damage")
        truth, noise = truth + p * damage, noise + p * damage**2 * law.square
    features = {"costly rare term"} if accidents else set()
    metric = f"Loss = E{{{' + '.join(pieces)}}}"
    return Study("\n".join(lines), metric, truth, noise, len(lines), len(pieces), features)


def overload(draws):
    """Members in series, each of which fails if its load passes its strength."""
    lines, modes, chances = [], [], []
    index = draws.uniform(1.5, 5.8)
    for _ in range(draws.choice([1, 1, 2, 3])):
        name, margin = draws.name(), index + draws.uniform(0, 0.7)
        if draws.chance(0.5):
            family, load = "normal(mean = {}, sd = {})", draws.scale(10, 1000)
            spreads = [rounded(load * draws.uniform(0.05, 0.2)) for _ in range(2)]
        else:
            family, load = "lognormal(mu = {}, sigma = {})", draws.scale(2, 7)
            spreads = [draws.scale(0.05, 0.3) for _ in range(2)]
        strength = rounded(load + margin * math.hypot(*spreads), 3)
        lines.append(f"random {name}Load = {family.format(load, spreads[0])}")
        lines.append(f"random {name}Strength = {family.format(strength, spreads[1])}")
        modes.append(f"{name}Load > {name}Strength")
        chances.append(float(special.ndtr((load - strength) / math.hypot(*spreads))))
    study, p = Study("\n".join(lines), "", 0, 0, len(lines), len(modes)), any_of(chances)
    set_probability(study, f"Failure = P{{{' or '.join(modes)}}}", p, p * (1 - p))
    return study
