"""One run of the reference stepper, step by step."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from spn.analysis.mission import require_fixed
from spn.engine.stepper import NEVER, Stepper
from spn.errors import UsageError
from spn.model import Model

# Is shown a step and the events that may fire, and returns one of them, or None to stop.
Chooser = Callable[["Step", Sequence[str]], str | None]


@dataclass(frozen=True)
class Step:
    """A state, entered at `time`, and the `event` e′ that ends it after `wait` y*.

    `clocks` has Γ(x) as its keys, each with the time until each of its clocks runs out. The last
    step has no event; it is `dead` if none could follow.
    """

    time: float
    state: Mapping[str, float]
    clocks: Mapping[str, tuple[float, ...]]
    wait: float | None = None
    event: str | None = None
    dead: bool = False


def trace(
    model: Model, firings: int = 20, *, seed: int | None = None, generator: str | None = None
) -> list[Step]:
    """The steps of one run, up to `firings` firings. `generator` is as for `spn rng`."""
    return list(steps(start(model, seed, generator), firings))


def start(model: Model, seed: int | None, generator: str | None) -> Stepper:
    require_fixed(model)
    if seed is not None and seed < 0:
        raise UsageError(f"the seed must be 0 or more, not {seed}")
    if generator:
        from spn.generators import from_spec

        uniforms = from_spec(generator, seed)
    else:
        import numpy as np

        uniforms = iter(np.random.Generator(np.random.SFC64(seed)).random, None)
    return Stepper(model, lambda _: uniforms)


def steps(stepper: Stepper, firings: int | None, choose: Chooser | None = None) -> Iterator[Step]:
    model = stepper.model
    for number in itertools.count():
        step = present(stepper)
        if number == firings or (due := stepper.next()) is None:
            yield replace(step, dead=number != firings)
            return
        e, wait = due
        if choose:
            options = {model.events[option].name: option for option in choices(stepper)}
            name = choose(
                replace(step, wait=float(wait), event=model.events[e].name), list(options)
            )
            if name is None:
                yield step
                return
            if options[name] != e:
                e, wait = options[name], min(stepper.residuals(options[name]))
        yield replace(step, wait=float(wait), event=model.events[e].name)
        stepper.fire(e, wait)


def present(stepper: Stepper) -> Step:
    """The step that `stepper` is in, without its end."""
    model = stepper.model
    return Step(
        float(stepper.time),
        {v.name: value for v, value in zip(model.variables, stepper.state, strict=True)},
        {model.events[e].name: tuple(map(float, stepper.residuals(e))) for e in stepper.feasible},
    )


def choices(stepper: Stepper) -> list[int]:
    """What could fire next, had the lifetimes come out otherwise."""
    events = stepper.model.events
    if immediates := [e for e in stepper.feasible if events[e].immediate]:
        top = max(events[e].priority for e in immediates)
        return [e for e in immediates if events[e].priority == top]
    return [e for e in stepper.feasible if min(stepper.residuals(e)) < NEVER]
