"""Random models, as text, that use every clause of the language."""

import random

from hypothesis import strategies as st

PLACES = ["A", "B", "C", "D"]
place = st.sampled_from(PLACES)
tokens = place.map("#{}".format)
level = st.one_of(tokens, st.sampled_from(["x", "x", "slot[1 + x % 2]", "sizes[1 + x % 3]"]))
multiplicity = st.one_of(
    st.sampled_from(["", "", "", "2*", "0*"]),
    tokens.map("(min({}, 2))*".format),
    st.just("(x % 2)*"),
)
positive = st.one_of(
    st.sampled_from(["1", "0.1", "0.3", "0.5", "2"]),
    level.map("(1 + {} / 2)".format),
    level.map("(2 / (1 + {}))".format),
)
comparison = st.builds(
    "{} {} {}".format, level, st.sampled_from(["<", "<=", ">", "=", "!="]), st.integers(0, 3)
)
condition = st.one_of(
    comparison,
    st.builds("({} {} not {})".format, comparison, st.sampled_from(["and", "or"]), comparison),
    st.just("mode = off"),
    st.just("sum(i in 1..11: #A > i / 4) + sum(i in 1..9: #B) < 14"),
)
# Each takes its noise as single uniforms, which the test can hand to the stepper.
lifetime = st.one_of(
    positive.map("exponential(rate = {})".format),
    level.map("exponential(rate = {})".format),
    positive.map("deterministic({})".format),
    st.sampled_from(["0.1", "0.2", "0.3"]).map("deterministic({})".format),
    positive.map("uniform(-0.1, {})".format),
    positive.map("weibull(shape = 1.5, scale = {})".format),
    st.sampled_from(
        [
            "triangular(0, 0.2, 1)",
            "discrete(values = [0, 0.1, 0.2], weights = [1, 2, 2])",
            "trace([0.1, 0.2, 0, 0.3, 0.1])",
            "hyperexponential(rates = [1, 5], weights = [1, 2])",
            "mixture(of = [det(0.3), uniform(0, 1)], weights = [1, 1 + #A])",
            "truncated(convolution(of = [uniform(0, 1), exp(rate = 2)]), max = 1)",
        ]
    ),
    st.sampled_from(
        [
            "remaining(weibull(shape = 2, scale = 1), age = wear)",
            "remaining(weibull(shape = 0.8, scale = 1), age = time)",
            "remaining(mixture(of = [uniform(0, 4), exp(rate = 1)], weights = [1, 1]), age = x)",
            "uniform(0, 1 + sin(time)^2)",
        ]
    ),
)
calendar = st.sampled_from(
    ["periodic(0.1)", "periodic(0.3, first = 0)", "periodic(0.2, first = 0.7)", "periodic(1 + x)"]
)


def arcs(separator, least=0, counts=multiplicity):
    ends = st.one_of(place, place, place, st.just("Bin[1 + x % 2]"))
    return st.lists(st.builds("{}{}".format, counts, ends), min_size=least, max_size=2).map(
        separator.join
    )


assignments = st.sampled_from(
    ["x := (x + 1) % 4", "x := min(#A, 3), A := x", "x := 0, mode := off", "mode := on", ""]
)
# These may also stand beside arcs.
indexed = st.sampled_from(
    [
        "slot[1 + x % 2] := (slot[1 + x % 2] + 1) % 3, x := (x + 1) % 4",
        "slot[1 + x % 2] := sizes[1 + #A % 3], slot[2 - x % 2] := 0",
        "wear := wear / 2 + 0.3",
    ]
)
drawing = st.sampled_from(
    [
        "wear := wear / 2 + exponential(mean = 1 + x), x := bernoulli(0.5) + bernoulli(0.5)",
        "wear := if x > 0 then uniform(0, uniform(0, 1 / x)) else time",
        "slot[1 + bernoulli(0.5)] := discrete(values = [0, 1, 2], weights = [1, 1, 1 + x])",
    ]
)
drawn = st.sampled_from(["geometric(0.8)*", "(min(geometric(0.5), 2) - bernoulli(0.5))*"])


def maybe(keyword, values):
    return st.one_of(st.just(""), values.map(lambda value: f" {keyword} {value}"))


@st.composite
def events(
    draw, name, lifetimes=lifetime, memories=("enabling", "age", "repeat", "resample"), markov=False
):
    """With `markov`, the state alone decides each firing's outcomes."""
    is_transition = draw(st.integers(0, 3)) > 0
    extra = indexed if markov else st.one_of(indexed, drawing)
    moved = arcs(" + ", counts=multiplicity if markov else st.one_of(multiplicity, drawn))
    beside = st.builds("{}, {}".format, moved, extra)
    outcome = st.one_of(moved, beside) if is_transition else st.one_of(assignments, extra)
    dated = [] if markov else ["(1 + sin(time)^2)"]
    effect = draw(outcome)
    if draw(st.integers(0, 3)) == 0:
        p = draw(st.sampled_from(["0.3", "1 / (2 + x)", *(f"0.4 * {x}" for x in dated)]))
        effect = f"case {p}: {effect} case 1 - {p}: {draw(outcome)}"
    immediate = draw(st.integers(0, 4)) == 0
    inputs = draw(st.one_of(place, arcs(" + ", least=immediate)))
    text = (
        f"transition {name}: {inputs} -> {effect}" if is_transition else f"event {name}: {effect}"
    )
    text += draw(maybe("when", condition)) + draw(maybe("unless", arcs(", ", least=1)))
    if immediate:
        text += " immediate"
    else:
        servers = ["2", "3", "min(x, 2)", *["inf"] * 2 * (is_transition and inputs in PLACES)]
        periodic = lifetimes is lifetime and draw(st.integers(0, 3)) == 0
        text += f" after {draw(calendar if periodic else lifetimes)}"
        text += draw(maybe("servers", st.sampled_from(servers)))
        if not periodic:
            text += draw(maybe("memory", st.sampled_from(memories)))
            text += draw(maybe("speed", st.one_of(positive, level)))
    weight = st.one_of(positive, *map(st.just, dated))
    return text + draw(maybe("priority", st.integers(1, 2))) + draw(maybe("weight", weight))


@st.composite
def models(draw, **options):
    marking = ", ".join(f"{name} = {draw(st.integers(0, 3))}" for name in PLACES)
    start = draw(st.sampled_from(["0", "1", "bernoulli(0.5)"]))
    lines = [f"place {marking}", f"var x = {start}", "var mode: on | off = on"]
    lines += ["param sizes = [1, 0, 2]", "for i in 1..2 { var slot[i] = i  place Bin[i] = 1 }"]
    lines += ["real wear = 0.5"]
    lines += [draw(events(f"T{i}", **options)) for i in range(draw(st.integers(2, 7)))]
    # These two keep most models alive, and their queues short.
    lines.append(
        f"transition Feed: -> {draw(place)} when #A + #B + #C + #D < 6 after exp(rate = 1)"
    )
    lines.append(f"transition Drain: {draw(place)} -> after exp(rate = 0.7)")
    return "\n".join(lines)


def tangle(units, up=(300, 900), sums=False):
    """A net of three transitions to a unit, with unlike guards and lifetimes. With `sums`, guards
    hold more than plain tests, and lifetimes are drawn as the stepper can follow."""
    chance = random.Random(1)
    tests = ["#U{}=1", "#U{}>0", "#D{}=0", "#R{}<1"]
    tests += ["#U{} + #D{} >= 1", "not #R{} != 0", "#U{} <= #U{}", "#C0 > 0"] * sums

    def law(mean):
        laws = [
            f"exponential(mean={mean})",
            f"weibull(shape={chance.uniform(1, 3):.2f}, mean={mean})",
            f"lognormal(mean={mean}, sd={mean / 2})",
            f"uniform({mean / 2},{1.5 * mean})",
            f"erlang(k={chance.randint(2, 4)}, mean={mean})",
        ]
        return chance.choice([*laws[:2], laws[3], f"det({mean})"] if sums else laws)

    def guard(depth=2):
        if depth == 0 or chance.random() < 0.3:
            test = chance.choice(tests)
            return test.format(*(chance.randrange(units) for _ in range(test.count("{}"))))
        junction = chance.choice([" and ", " or ", " or "])
        return f"({junction.join(guard(depth - 1) for _ in range(chance.randint(2, 3)))})"

    lines = ["place " + ", ".join(f"C{k}=2" for k in range(units // 10 + 1))]
    for i in range(units):
        wear = f"when {guard()} after {law(chance.randint(*up))}"
        lines += [
            f"place U{i}=1, D{i}, R{i}",
            f"transition F{i}: U{i} -> D{i} {wear}{chance.choice(['', ' memory age'])}",
            f"transition B{i}: D{i} + C{i // 10} -> R{i} immediate priority {chance.randint(1, 3)}",
            f"transition E{i}: R{i} -> U{i} + C{i // 10} after {law(chance.randint(4, 30))}",
        ]
    return "\n".join([*lines, "metric N = E{" + "+".join(f"#U{i}" for i in range(units)) + "}"])
