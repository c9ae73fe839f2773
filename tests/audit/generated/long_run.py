"""Stationary studies."""

from tests.audit.generated.draws import rounded
from tests.audit.generated.metrics import penalties, priced, set_cost, set_probability
from tests.audit.generated.parts import event
from tests.audit.generated.plants import (
    add,
    add_bystanders,
    draw_groups,
    joined,
    plant,
    traffic_rate,
)
from tests.audit.generated.traffic import any_traffic, open_line


def availability(draws):
    groups = draw_groups(draws, draws.scale(1e-4, 0.1))
    study, down = plant(draws, groups)
    set_probability(study, "Availability = P{up}", down.mean, down.noise, complement=True)
    add_bystanders(draws, study, groups)
    return study


def unavailability(draws):
    groups = draw_groups(draws, draws.scale(1e-9, 1e-2))
    study, down = plant(draws, groups)
    set_probability(study, "Unavailability = P{not up}", down.mean, down.noise)
    if draws.chance(0.2):
        study.metric, study.probability = "Downtime = (1 - P{up}) * 8760", False
        study.truth, study.noise = 8760 * down.mean, 8760**2 * down.noise
    add_bystanders(draws, study, groups)
    return study


def throughput(draws):
    """Jobs come only while the plant is up, or in proportion to the units that work."""
    groups = draw_groups(draws, draws.scale(1e-2, 1))
    study, down = plant(draws, groups)
    rate, first = traffic_rate(draws, groups), groups[0]
    if "production line" in first.features or draws.chance(0.7):
        arrivals, share, noise = f"when up  after exponential(rate = {rate})", down.mean, down.noise
    else:
        arrivals = f"after exponential(rate = {rate} * (1 - {first.lost.text} / {first.units}))"
        share, noise = first.lost.mean / first.units, first.lost.noise / first.units**2
    add(study, open_line(draws, rate, arrivals))
    study.metric, study.truth = "Output = throughput{Leave}", rate * (1 - share)
    study.noise = rate + rate**2 * noise
    study.features.add("gated traffic")
    add_bystanders(draws, study, groups)
    return study


def cost(draws):
    groups = draw_groups(draws, draws.scale(1e-8, 1e-2))
    study, down = plant(draws, groups)
    work = [term for group in groups if draws.chance(0.6) for term in group.work]
    costs = priced(draws, [group.lost for group in groups] + work)
    rare = [term for term in [down, *(t for g in groups for t in g.rare)] if draws.chance(0.5)]
    if draws.chance(0.2):
        rate = rounded(draws.scale(1e-5, 0.1) / groups[0].mttf)
        study.text += f"\n\nevent Accident:  when up  after exponential(rate = {rate})"
        rare.append(event("Accident", rate * (1 - down.mean)))
    if rare:
        study.features.add("costly rare term")
    set_cost(draws, study, costs + penalties(draws, rare, costs))
    add_bystanders(draws, study, groups)
    return study


def repair_load(draws):
    """What the workshop wants to know."""
    groups = draw_groups(draws, 1e-3)
    study, first = joined(groups), groups[0]
    study.memory = first.memory
    if len(groups) > 1:
        study.features.add("bystander")
    if first.work and first.work[0].noise and draws.chance(0.4):
        jobs = first.work[0]
        study.metric = f"RepairsAYear = 8760 * throughput{{{jobs.text}}}"
        study.truth, study.noise = 8760 * jobs.mean, 8760**2 * jobs.noise
    else:
        study.metric = f"UnitsDown = E{{{first.lost.text}}}"
        study.truth, study.noise = first.lost.mean, first.lost.noise
    add_bystanders(draws, study, groups)
    return study


def queueing(draws):
    """Traffic alone, or beside equipment that does not gate it."""
    groups = draw_groups(draws, 1e-3) if draws.chance(0.5) else []
    traffic = any_traffic(draws, traffic_rate(draws, groups) if groups else draws.scale(0.1, 100))
    study, jobs, full = joined(groups), traffic.jobs, traffic.full
    add(study, traffic)
    study.memory = 0
    if groups:
        study.features.add("bystander")
    if full and "dormant" not in traffic.features and draws.chance(0.5):
        set_probability(study, f"Blocking = P{{{full.text}}}", full.mean, full.noise)
    elif draws.chance(0.5):
        study.metric, study.truth, study.noise = f"Jobs = E{{{jobs.text}}}", jobs.mean, jobs.noise
    else:
        study.metric = f"Response = E{{{jobs.text}}} / throughput{{Leave}}"
        study.truth, study.noise = jobs.mean / traffic.served, jobs.noise / traffic.served**2
    return study
