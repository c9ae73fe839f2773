"""What the audit prints, and what it demands."""

COVERAGE, WRONG, UNANSWERED = 0.93, 0.005, 0.05


def line(case, method, run):
    verdict = ", ".join(run.faults) or ("covers" if run.covers else "misses")
    said = run.error or ("no value" if run.value is None else f"{run.value:.12g}")
    if run.interval:
        said += f" ± {(run.interval[1] - run.interval[0]) / 2:.2g}"
    how = " ".join(filter(None, [f"{run.seconds:.1f} s", run.method, run.stopped]))
    truth = f"true {case.study.truth:.12g}"
    return f"{case.index} {method}: {verdict}: {said}, {truth} ({how}) [{case.kind}]"


def coverage(runs):
    answers = [run.covers for run in runs if run.answered]
    return sum(answers) / len(answers) if answers else 0


def share(runs, verdict):
    return sum(bool(getattr(run, verdict)) for run in runs) / len(runs)


def unanswered(runs):
    """False alarms included."""
    return sum(not run.answered for run in runs) / len(runs)


def passes(method, runs):
    answers_enough = method != "auto" or unanswered(runs) <= UNANSWERED
    return coverage(runs) >= COVERAGE and share(runs, "wrong") <= WRONG and answers_enough


def table(runs_by_method):
    head = "Method", "Models", "Answers", "Covered", "Wrong", "False alarms", "No answer"
    rows = [[*head, "Late", "Raised"], ["---"] * 9]
    for method, runs in runs_by_method.items():
        shares = coverage(runs), share(runs, "wrong"), share(runs, "false_alarm"), unanswered(runs)
        rows.append(
            [
                method,
                len(runs),
                sum(run.answered for run in runs),
                *(f"{value:.1%}" for value in shares),
                sum(run.late for run in runs),
                sum(bool(run.error) for run in runs),
            ]
        )
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)
