"""A contrast by a method that cannot be paired: each model is analysed by itself."""

import contextlib
import time
from collections.abc import Sequence
from dataclasses import replace

from spn.analysis.sequential.stopping import Obstacle
from spn.errors import ModelError
from spn.results import Report, Result
from spn.runs.settings import Settings
from spn.studies.contrasts import Contrast, Observed, Replanned, key
from spn.studies.points import Outcome, Point, Points, totals
from spn.studies.study import Question, gathered


class Apart:
    def __init__(self, contrast: Contrast, question: Question, settings: Settings) -> None:
        self.contrast, self.question, self.settings = contrast, question, settings
        self._outcomes: dict[str, Outcome] = {}
        self._began = time.perf_counter()

    def conduct(self) -> Report:
        while True:
            with contextlib.suppress(Replanned):
                return self._report(interrupted=self._analyse())

    def _analyse(self) -> bool:
        """Each model has a seed of its own, so that their errors are independent."""
        settings, done = self.settings, self._outcomes
        new = {name: model for name, model in self.contrast.models.items() if name not in done}
        points = {
            name: Point(model, ((settings.seed or 0) + (i << 64)) % 2**128)
            for i, (name, model) in enumerate(new.items(), len(done))
        }
        share = self.contrast.share_of_error()
        own = replace(
            settings,
            relative_error=settings.relative_error * share,
            abs_error=settings.abs_error and settings.abs_error * share,
        )
        run = Points(self.question, points, own)
        done |= run.conduct()
        return run.interrupted

    def _report(self, interrupted: bool) -> Report:
        contrast, settings, reports = self.contrast, self.settings, dict[str, Report]()
        for name in contrast.models:
            outcome = self._outcomes.get(name)
            if isinstance(outcome, Report):
                reports[name] = outcome
            elif isinstance(outcome, ModelError) and not interrupted:
                contrast.failed(name, outcome)
                raise outcome
        observed = {
            name: {key(result): Observed(result) for result in reports.get(name, ())}
            for name in contrast.models
        }
        findings = contrast.findings(observed, settings)
        summary = totals(list(reports.values()), time.perf_counter() - self._began)
        if interrupted:
            summary |= {"stopped": "interrupted", "complete": False}
        else:
            contrast.review({n: [Obstacle(r.stopped, "", True)] for n, r in reports.items()})

        def judged(result: Result, names: Sequence[str]) -> Result:
            short = [n for n in names if not observed[n][key(result)].result.converged]
            sound = not short and (result.converged or result.interval is not None)
            result = replace(result, converged=sound)
            return result if all(reports[n].complete for n in short) else contrast.doubted(result)

        first = next(iter(reports.values()), None)
        exact = all(report.method == "exact" for report in reports.values())
        warnings = gathered({name: report.warnings for name, report in reports.items()})
        return Report(
            next(iter(contrast.models.values())),
            contrast.analysis,
            self.question.method,
            tuple(judged(finding.result, finding.models) for finding in findings),
            seed=None if exact else settings.seed,
            settings=first.settings if first and exact else settings.as_dict(),
            warnings=(*contrast.notes, *warnings),
            details={"pairing": "none, since this method runs each model apart"}
            if not exact
            else {},
            **summary,
        )
