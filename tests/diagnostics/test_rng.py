import json
from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from spn.diagnostics.periods import period
from spn.generators import Congruential, LaggedFibonacci, Tausworthe, generator
from spn.stats.randomness import battery


def walked(source, window):
    """The period by brute force, where `window` successive values fix the state."""
    values, seen = source.integers(), {}
    state = tuple(islice(values, window))
    while state not in seen:
        seen[state] = len(seen)
        state = (*state[1:], next(values))
    return len(seen) - seen[state]


@given(st.integers(2, 2000), st.data())
def test_congruential_periods(m, data):
    a, c, seed = (data.draw(st.integers(least, m - 1)) for least in (1, 0, 1))
    source = Congruential(a, c, m, seed)
    assert period(source) == walked(source, 1)


@pytest.mark.parametrize("q", range(2, 11))
def test_periods_of_every_small_trinomial(q):
    for r in range(1, q):
        for source in (
            Tausworthe(r, q, 12, seed=5),
            Tausworthe(r, q, 11),
            LaggedFibonacci(r, q, 8),
        ):
            assert period(source) == walked(source, q)


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("minstd", 2**31 - 2),
        ("randu", 2**29),
        ("drand48", 2**48),
        ("wichmann-hill", 6953607871644),
        ("lecuyer", 2147483562 * 2147483398 // 2),
        ("tausworthe:r=3,q=31,bits=32", 2**31 - 1),
        ("fibonacci:j=24,k=55,m=2^32", 2**31 * (2**55 - 1)),
        ("fibonacci:j=1,k=2,m=10", 60),
        ("fibonacci:j=5,k=17,m=1000", None),
    ],
)
def test_known_periods(spec, expected):
    assert period(generator(spec)) == expected


def test_p_values_are_uniform_for_random_numbers():
    draw = np.random.default_rng(1)
    table = np.array([[check.p for check in battery(draw.random(3000))] for _ in range(300)])
    assert min(stats.ks_1samp(column, lambda p: p).pvalue for column in table.T) > 1e-5


def test_each_test_finds_its_fault():
    u = np.random.default_rng(1).random(30_000)

    def failed(numbers):
        return {check.name for check in battery(numbers) if not check.passed}

    assert failed(u**1.1) >= {"chi-square", "Kolmogorov-Smirnov"}
    sorted_in_fours = np.sort(u.reshape(-1, 4)).ravel()
    assert failed(sorted_in_fours) == {c.name for c in battery(u) if c.tests == "independence"}
    assert "chi-square" in failed(np.random.default_rng(1).permutation(30_000) / 30_000)


@pytest.mark.parametrize(
    ("spec", "failing"),
    [("lecuyer", set()), ("randu", {"serial triples"}), ("fibonacci:j=1,k=2,m=2^32", None)],
)
def test_verdicts(cli, spec, failing):
    report = json.loads(cli("rng", spec, "--seed", 12345, "--json").out)
    failed = {check["name"] for check in report["checks"] if not check["passed"]}
    assert "runs up and down" in failed if failing is None else failed == failing
    assert report["passed"] == (failing == set())


def test_a_tiny_generator_fails_visibly(cli, tmp_path):
    files = "--csv", tmp_path / "a.csv", "--plot", tmp_path / "a.svg"
    out = cli("rng", "lcg:a=5,c=1,m=16", "--seed", 5, "--count", 1000, *files).out
    assert "10 3 0 1 6" in out and "Period     16\n" in out and "FAILS: period, chi-square" in out
    assert (tmp_path / "a.csv").read_text().splitlines()[1].endswith("False")
    assert "Pairs" in (tmp_path / "a.svg").read_text()


def test_a_generator_that_dies_out_is_reported(cli):
    report = json.loads(cli("rng", "mcg:a=2,m=16", "--count", 1000, "--json").out)
    assert (report["period"], report["passed"]) == (1, False)


@pytest.mark.parametrize("arguments", [["nonsense"], ["minstd", "--count", 10]])
def test_bad_usage(cli, arguments):
    assert cli("rng", *arguments).status == 2
