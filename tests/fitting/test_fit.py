import csv
import json
from importlib import import_module

import numpy as np
import openpyxl
import pytest
from scipy import stats

import spn
from spn.files import bundled
from spn.stats.fitting import LAWS

TIMES = [12, 35.5, 41, 60, 77, 90, 120]  # the last two are censored
MEAN = sum(TIMES) / 5


def table(header, failed, running):
    rows = (f"{t}{failed if i < 5 else running}" for i, t in enumerate(TIMES))
    return "\n".join([header, *rows])


@pytest.fixture
def run(cli, tmp_path):
    def run(text, *options):
        (tmp_path / "data.csv").write_text(text, encoding="utf-8")
        return cli("fit", tmp_path / "data.csv", *options)

    return run


@pytest.fixture
def two_families(monkeypatch):
    """For tests of reading, which look at no other fit."""
    two = {family: LAWS[family] for family in ("exponential", "weibull")}
    monkeypatch.setattr(import_module("spn.fitting.fit"), "LAWS", two)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (table("t", "", "+"), []),
        (table("t,status", ",1", ",0"), ["--censored", "status=0"]),
        (table("t,status", ",0.0", ",1.0"), ["--censored", "Status=1"]),
        (table("t;mark", ";", ";S").replace(".", ","), ["--censored", "mark=s"]),
        (table("", ",F", ",S"), ["--censored", "2=S"]),
        (table("t,s\n[h],-", ",F", ",S"), ["--censored", "s=S"]),
        (table("t,s\nhours,", ",F", ",S") + "\n,F\n,", ["--censored", "s=S"]),
        (table("t,n", ",1", "+,1") + "\n5,0", ["--count", "n"]),
        (table("t,failed,removed", ",1,", ",0,1"), ["--count", "2", "--suspensions", "removed"]),
        (table("t,flag", ",1", "+,0"), ["--censored", "none", "--column", "t"]),
    ],
)
def test_ways_to_mark_censoring(two_families, run, text, options):
    report = json.loads(run(text, "--json", *options).out)
    assert (report["observations"], report["censored"]) == (7, 2)
    (exponential,) = (fit for fit in report["fits"] if fit["family"] == "exponential")
    assert exponential["parameters"] == {"mean": pytest.approx(MEAN)}
    likelihood = -5 * (np.log(MEAN) + 1)
    assert exponential["aicc"] == pytest.approx(2 - 2 * likelihood + 4 / 3)


@pytest.mark.parametrize(
    ("text", "options", "status", "message"),
    [
        (table("t,d", ",1", ",0"), ["--column", "t"], 1, '--censored "d=VALUE"'),
        (table("t,Status", ",a", ",b"), [], 1, '--censored "Status=VALUE"'),
        (table("t,s", ",running", ",running"), [], 1, '--censored "s=VALUE"'),
        (table("t,s", ",1", ",0"), ["--censored", "s"], 2, "never guessed"),
        (table("t,s", ",1", ",0"), ["--censored", "s=2"], 1, "no row has '2' in column s"),
        (table("t,s", ",1", "+,0"), ["--censored", "s=1"], 1, ":7: error: '90+' is censored"),
        (table("t,s", ",1", ",0") + "\n5,", ["--censored", "s=0"], 1, ":9: error: a value is miss"),
        (table("t,Qty", ",1", "+,50"), ["--column", "t"], 1, '--count "Qty"'),
        (table("t,Qty", ",1", "+,50"), ["--column", "t", "--count", "none"], 0, "too few"),
        (table("t,Stück", ",1", "+,50"), ["--column", "t"], 0, "Column Stück is not used"),
        (table("t,n", ",1", ",2.5"), ["--count", "n"], 1, ":7: error: 2.5 cannot be a number of"),
        (table("t,n", ",1", ",-2"), ["--count", "n"], 1, ":7: error: -2 cannot be a number of"),
        (table("t,n", ",1", ","), ["--count", "n"], 1, ":7: error: a value is missing in column n"),
        (table("t,n", ",1", ",2"), ["--count", "n", "--column", "n"], 2, "the same column"),
        (table("t,n,at risk", ",1,9", ",2,8"), ["--count", "n", "--column", "t"], 0, "at risk"),
        ("t,survivors\n1,9\n2,8\n3,7", ["--column", "t"], 1, '--suspensions "survivors"'),
        ("start,end\n1,2.5\n2,4\n4,8", ["--column", "end"], 0, "--lower and --upper"),
        ("u,t\na,1\nb,\nc,3\nd,4", [], 0, "1 of 4 rows left out for lack of a time: line 3"),
        (table("t,s", ",left", ",right"), ["--censored", "s=right"], 1, ":2: error: its s is"),
        (table("t,s", ",L", ",R") + "\n5,X", ["--left", "s=L"], 1, '--censored "s=VALUE"'),
        ("t,s\n<5,S\n6,F", ["--censored", "s=S"], 1, ":2: error: this row is marked both"),
        ("t\n1-2\n5-3\n4-6\n", [], 1, ":3: error: the interval from 5 to 3 ends before"),
        ("a,b\n1,2\n*,*\n", ["--lower", "a", "--upper", "b"], 1, ":3: error: neither end"),
        ("a,b\n1,2\n", ["--lower", "a"], 2, "both --lower and --upper"),
        ("t\n<1\n<2\n<3\n", [], 1, "all are left-censored"),
        ("t\n1\n2\n3\n", ["--confidence", "100"], 2, "--confidence"),
        ("t\n1\n2\n3\n", ["--sheet", "a"], 1, "not a workbook"),
        ("t\n1\n2\n", [], 1, "at least 3 failures"),
        ("t\n4\n4\n4\n", [], 1, "deterministic(4)"),
        ("t\n0\n0\n0\n", [], 1, "deterministic(0)"),
        ("t\n1\n−2\n3\n", [], 1, ":3: error: the time -2 is negative"),
        ("t\n100+\n200+\n", [], 1, "the mean exceeds 100.1"),
        ("t\n1\n2\n3\n", ["--plot", "a.jpg"], 2, ".png"),
        ("t\n0\n1\n2\n3\n5\n", [], 0, "1 of the failures are at time 0"),
        ("t\n0\n0\n0\n5+\n", [], 0, "3 of the failures are at time 0"),
        ("t\n0+\n1\n2\n3\n5\n", [], 0, "too few"),
        ("t\n1\n2\n3\n4\n" + "5+\n" * 96, [], 0, "96% of units outlive"),
        ("t\n" + "1\n1.1\n50\n51\n" * 30, [], 0, "Even the best fit"),
    ],
)
def test_messages(run, text, options, status, message):
    outcome = run(text, *options)
    assert outcome.status == status
    assert message in outcome.err


def test_the_true_family_ranks_first():
    draw = np.random.default_rng(1)
    for family, lives in [
        ("weibull", draw.weibull(3, 2000)),
        ("lognormal", draw.lognormal(0, 1, 2000)),
    ]:
        ranking = spn.fit(np.minimum(lives, 6), censored=lives > 6)
        assert (ranking.best.family, ranking.warnings) == (family, ())


def test_each_clause_loads_and_has_the_fitted_law():
    draw, seen = np.random.default_rng(1), set()
    for times in draw.gamma(30, 1e6, 60), draw.lognormal(-12, 1.5, 60), draw.normal(1e6, 0.1, 60):
        for fit in spn.fit(times):
            (event,) = spn.parse(f"event e: after {fit.clause}").events
            if fit.family == "hyperexponential":
                phases = event.lifetime.sampler.phases
                survival = sum(p.value * np.exp(-rate.value * times) for p, (rate,) in phases)
            else:
                survival = event.lifetime.law().sf(times)
            assert survival == pytest.approx(LAWS[fit.family](**fit.parameters).sf(times), abs=1e-3)
            seen.add(fit.family)
    assert seen == set(LAWS)


@pytest.mark.parametrize(
    ("data", "options", "error"),
    [
        ([], {}, spn.ModelError),
        ([1, 2, float("nan")], {}, spn.ModelError),
        ([1, 2, None], {}, spn.UsageError),
        ([1, 2, (4, 3)], {}, spn.ModelError),
        ([1, 2, (3, 4, 5)], {}, spn.UsageError),
        ([1, 2, 3], {"count": [1, 2]}, spn.UsageError),
        ([1, 2, 3], {"count": [1, 2, float("nan")]}, spn.ModelError),
        ([1, 2, 3], {"count": "n"}, spn.UsageError),
        ([1, 2, 3], {"confidence": 95}, spn.UsageError),
        ([1, 2, 3], {"censored": [True]}, spn.UsageError),
        ([1, 2, 3], {"censored": ["F", "S", "F"]}, spn.UsageError),
    ],
)
def test_bad_arguments(data, options, error):
    with pytest.raises(error):
        spn.fit(data, **options)


def test_text_table_and_picture_of_the_bundled_data(cli, tmp_path):
    files = "--csv", tmp_path / "a.csv", "--plot", tmp_path / "a.svg"
    out = cli("fit", bundled("nets") / "repairs.csv", *files).out
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    scores = [float(row["aicc"]) for row in rows]
    assert scores == sorted(scores)
    assert out.endswith(f"after {rows[0]['clause']}\n")
    assert all(float(r["b10_low"]) < float(r["b10"]) < float(r["b10_high"]) for r in rows)
    assert "Kaplan-Meier" in (tmp_path / "a.svg").read_text()


WARRANTY = """
    326 2095 2444 2594 3133 3604 4019 4300 4446 4577 4618 5141 5149 5643 5903 5924 6091
    6194 6336 6556 6567 6821 7114 7184 7410 7542 7600 7886 8707 8754
"""


def weibull_of(report):
    return next(fit for fit in report["fits"] if fit["family"] == "weibull")


def test_thirty_failures_among_five_thousand(run):
    report = json.loads(
        run("\n".join(["hours", *WARRANTY.split(), *["8760+"] * 4970]), "--json").out
    )
    assert set(report["skipped"]) == {"hyperexponential"}
    assert weibull_of(report)["parameters"]["shape"] == pytest.approx(1.69579, abs=1e-5)
    grouped = "\n".join(["hours,n", *(f"{t},1" for t in WARRANTY.split()), "8760+,4970"])
    assert json.loads(run(grouped, "--json", "--count", "n").out) == report


@pytest.fixture(scope="module")
def inspected():
    """Scipy's fit of what each table below holds."""
    data = stats.CensoredData([15], left=[10, 10], right=[40], interval=[[10, 20.5], [20.5, 40]])
    shape, _, scale = stats.weibull_min.fit(data, floc=0)
    return pytest.approx({"shape": shape, "scale": scale}, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("t\n<10\n≤ 10\n15\n10-20.5\n20.5..40\n>40", ""),
        ("time in hours\n0 – 10\n0 to 10\n15\n10 - 20.5\n20.5 - 40\n40+", ""),
        ('t,n\n"(0, 10]",2\n15,1\n"(10, 20.5]",1\n"(20.5, 40]",1\n"(40, inf)",1', "--count n"),
        ("t;s\n10;L\n10;l\n15;F\n10-20,5;F\n20,5-40;F\n40;S", "--left s=L --censored s=S"),
        ("a,b\nh,h\n,10\n0,10\n15,15\n10,20.5\n20.5,40\n40,", "--lower a --upper b"),
        ("a b n\n* 10 2\n15 15 1\n10 20.5 1\n20.5 40 1\n40 * 1", "--lower a --upper b --count n"),
        (
            "n,a,s,b\n2,0,F,10\n1,15,F,15\n1,10,F,20.5\n1,20.5,F,40\n1,0,S,40",
            "--lower a --upper b --count n --censored s=S",
        ),
        ("t,f,s\n0-10,2,\n15,1,0\n10-20.5,1,\n20.5-40,1,1", "--count f --suspensions s"),
    ],
)
def test_ways_to_give_left_and_interval_censoring(two_families, run, inspected, text, options):
    report = json.loads(run(text, "--json", *options.split()).out)
    keys = "observations", "censored", "left_censored", "interval_censored"
    assert [report[key] for key in keys] == [6, 1, 2, 2]
    assert weibull_of(report)["parameters"] == inspected


def test_pairs_and_counts_from_python(inspected):
    ranking = spn.fit([(None, 10), 15, (10, 20.5), (20.5, 40), (40, None)], count=[2, 1, 1, 1, 1])
    assert ranking["weibull"].parameters == inspected


def test_one_inspection_gives_the_exponential_and_its_level():
    (fit,) = spn.fit([(0, 10), (10, None)], count=[500, 9500], confidence=0.9)
    assert fit.parameters == {"mean": pytest.approx(-10 / np.log(0.95))}
    shares = np.array(stats.beta(500.5, 9500.5).interval(0.9))
    assert fit.intervals["mean"] == pytest.approx(-10 / np.log1p(-shares[::-1]), rel=1e-3)
    assert fit.life(5)[0] == pytest.approx(10)


def test_an_open_interval_is_null_in_json(run):
    report = json.loads(run("t,n\n<10,2\n10+,3\n<20,3\n20+,2", "--json", "--count", "n").out)
    assert weibull_of(report)["intervals"]["shape"][0] == 0
    assert weibull_of(report)["intervals"]["scale"][1] is None


def test_a_sheet_of_a_workbook(cli, tmp_path):
    book = openpyxl.Workbook()
    book.active.append([1, 2])
    sheet = book.create_sheet("Pumps")
    for row in [["t", "failed"], ["h"], *([t, i < 5] for i, t in enumerate(TIMES)), [None, True]]:
        sheet.append(row)
    book.save(path := tmp_path / "data.xlsx")
    assert '--sheet "Sheet"' in cli("fit", path).err
    ranking = spn.fit(path, sheet="pumps", censored="failed=false")
    assert (ranking.unit, ranking["exponential"].mean) == ("h", pytest.approx(MEAN))


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    ["t\n<5\n5-9\n5-9\n12\n20+", "t\n0\n0\n0\n5+", "t\n1-2\n1-2\n1-2", "$t_$\n7\n7.01\n7.03"],
)
def test_the_probability_plot_of_scant_data(run, tmp_path, text):
    assert run(text, "--plot", tmp_path / "a.svg").status == 0
    assert "95% bounds" in (tmp_path / "a.svg").read_text()
