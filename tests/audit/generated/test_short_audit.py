"""The short audit: the first models of one seed that are cheap to simulate."""

from itertools import count, islice

import pytest
from scipy import stats

from tests.audit.generated.cases import draw_case, firings_needed
from tests.audit.generated.runs import run
from tests.audit.generated.summary import COVERAGE, UNANSWERED, WRONG, line

pytestmark = pytest.mark.slow

SEED, MODELS = 0, 24


@pytest.mark.parametrize("method", ["default", "auto"])
def test_cheap_generated_models_are_answered_and_right(method):
    cases = (draw_case(SEED, index) for index in count())
    cheap = (case for case in cases if firings_needed(case.study) < 3e6 and case.study.units <= 30)
    # The limit is only there to end a run that has gone astray.
    runs = [(case, run(case, method, max_time=30)) for case in islice(cheap, MODELS)]
    lines = "\n".join(line(case, method, r) for case, r in runs if r.faults or not r.covers)
    answers = [r for _, r in runs if r.answered]
    assert not any(r.error for _, r in runs), lines
    # Each bound fails one time in 1,000 for a simulator that only just meets the full audit's.
    assert sum(r.covers for r in answers) >= stats.binom.ppf(1e-3, len(answers), COVERAGE), lines
    assert sum(r.wrong for r in answers) <= stats.binom.isf(1e-3, MODELS, WRONG), lines
    assert MODELS - len(answers) <= stats.binom.isf(1e-3, MODELS, UNANSWERED), lines
