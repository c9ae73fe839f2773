"""Which method estimates each rare event: the one asked for, or the better in a pilot."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from spn.analysis.rare.jobs import Weighted
from spn.analysis.relevant import relevant_to
from spn.analysis.sequential.stopping import EXTRA_EFFORT
from spn.analysis.stationary.timescales import TimeScale
from spn.engine.rare.ages import MANY
from spn.engine.rare.branching import RareEvent
from spn.errors import Refusal, listing
from spn.model import Model
from spn.runs.driver import Driver

if TYPE_CHECKING:
    from spn.analysis.rare.importance_function import ImportancePlan

_PILOT = 1 << 21  # steps that auto gives each method
_CHEAP = 3000  # steps for each effective sample, which RESTART will hardly beat
_TWISTED = 1 << 20  # sets its seeds apart from those of the other methods


class Planner:
    """Prepares the job for each rare event, and remembers the `reasons` for what it chose."""

    def __init__(self, model: Model, driver: Driver, analysis: str, method: str) -> None:
        self.model, self.driver, self.analysis, self.method = model, driver, analysis, method
        self._found: dict[str, list[str]] = {}  # the metrics for each reason
        self._given = driver.settings.formulas.importance_function

    @property
    def reasons(self) -> list[str]:
        return [
            f"{listing(names)} {'is' if len(names) == 1 else 'are'} rare{why}"
            for why, names in self._found.items()
        ]

    def _note(self, name: str, why: str = "") -> None:
        self._found[why] = list(dict.fromkeys([*self._found.get(why, ()), name]))

    def __call__(
        self, rare_event: RareEvent, name: str, family: int, scales: Sequence[TimeScale]
    ) -> Weighted | None:
        try:
            return self._job(rare_event, name, family, scales)
        except Refusal as refusal:
            problem = refusal.problems[0]
            if self.method == "auto":
                self._note(name, f", but simulated plainly: {problem.cause}")
                return None
            cause = f"--method {self.method} cannot estimate {name}: {problem.cause}"
            raise Refusal(replace(problem, cause=cause)) from None

    def _job(
        self, rare_event: RareEvent, name: str, family: int, scales: Sequence[TimeScale]
    ) -> Weighted | None:
        from spn.analysis.rare.importance_function import ImportancePlan
        from spn.analysis.rare.importance_sampling import ImportanceSampling
        from spn.analysis.rare.restart import Splitting
        from spn.analysis.rare.static import Static

        if self.analysis == "sample":
            job: Weighted = Static(self.model, self.driver, rare_event, family)
            self._note(name)
        else:
            read = [*rare_event.observed, *rare_event.within]
            part = relevant_to(self.model, read, self.driver.settings)
            plan = ImportancePlan(part, rare_event, scales, self._given)
            if plan.pointless:
                return None
            self._check(plan)
            splits = self.method == "restart" or self.driver.settings.splits
            if not splits and (twisted := self._twisted(plan, family)):
                self._note(name, ", and in a pilot an exponential twist had even weights")
                return twisted
            if self.method == "auto" and not splits:
                return self._better(plan, name, family)
            kind = ImportanceSampling if self.method == "importance" else Splitting
            job = kind(self.driver, plan, family)
            self._note(name, ", and choices for RESTART were given")
        job.pilot(self.driver.settings.max_firings or EXTRA_EFFORT)
        return job

    def _check(self, plan: "ImportancePlan") -> None:
        if plan.rare_event.times:
            return
        for variable in self.model.variables:
            if variable.kind == "random":
                cause = f"'{variable.name}' is drawn once for each run, and there are few runs"
                raise Refusal.at(variable.position, cause, "Fix its value, or ask for a time.")
        if trap := plan.trap():
            hint = "Ask 'spn transient' for reliability{…} or reach{…}, or use --method exact."
            raise Refusal.at(None, f"the model can settle for good, as in {trap}", hint)

    def _twisted(self, plan: "ImportancePlan", family: int) -> Weighted | None:
        from spn.analysis.rare.twisting import Twisted, twistable

        if (effects := twistable(plan)) is None:
            return None
        job = Twisted(self.driver, plan, effects, family + _TWISTED)
        with contextlib.suppress(Refusal):  # if the model is the cause, the next method finds it
            job.pilot(self.driver.settings.max_firings or _PILOT)
        return job if job.sound else None

    def _better(self, plan: "ImportancePlan", name: str, family: int) -> Weighted:
        """Importance sampling, unless its weights vary so much that RESTART is worth a pilot."""
        from spn.analysis.rare.importance_sampling import ImportanceSampling
        from spn.analysis.rare.restart import Splitting

        sampling = ImportanceSampling(self.driver, plan, family)
        slower = 1 + plan.clocks // MANY  # a tilted step looks at every clock
        sampling.pilot(_PILOT // slower**2)
        first = sampling.latest
        even = first.effective >= max(30, first.hits / 100) and first.unsteadiness < 0.15
        if even and (slower == 1 or first.cost * slower < _CHEAP):
            self._note(name, ", and in a pilot importance sampling had even weights")
            return sampling
        with contextlib.suppress(Refusal):
            splitting = Splitting(self.driver, plan, family + 1)
            splitting.pilot(_PILOT)
            second = splitting.latest
            # A tilted step takes longer, and uneven weights look better than they are.
            costs = 3 * slower * first.cost * (1 + 20 * first.unsteadiness), second.cost
            if second.effective >= 10 and costs[1] < costs[0] and splitting.unseen(1e7) < 0.01:
                self._note(name, ", and in a pilot RESTART had less variance")
                return splitting
        if slower > 1 and not even:
            sampling.pilot(_PILOT // slower)
        self._note(name, ", and in a pilot RESTART did no better than importance sampling")
        return sampling
