"""The short audit: a few seeds of each row, judged together and one by one."""

import pytest
from scipy import stats

from tests.audit import all_rows
from tests.audit.rows import measure

pytestmark = pytest.mark.slow

SEEDS = 12
ROWS = [row for row in all_rows() if row.name.endswith("10%")]
METHODS = sorted({row.method for row in ROWS})


@pytest.mark.parametrize("method", METHODS)
def test_nominal_95_percent_intervals_cover(method):
    rows = [row for row in ROWS if row.method == method]
    tallies = {row.name: measure(row, range(1, SEEDS + 1)) for row in rows}
    covered = [tally.covered for tally in tallies.values()]
    # Each bound fails one time in 10,000 for a method that covers 93%.
    assert min(covered) >= stats.binom.ppf(1e-4 / len(rows), SEEDS, 0.93), tallies
    assert sum(covered) >= stats.binom.ppf(1e-4, SEEDS * len(rows), 0.93), tallies
