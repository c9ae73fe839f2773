import pytest

import spn
from spn.editor.game import Game
from spn.errors import ModelError, UsageError
from spn.report.trace import cells

MODEL = spn.parse("""
    place Up = 3, Down, Shop
    transition Fail: Up -> Down  after weibull(shape = 2, mean = 5)  servers inf
    transition Mend: Down -> Up  immediate
    transition Send: Down -> Shop  immediate
    transition Back: Shop -> Up  after uniform(1, 9)  memory age
""")


def test_left_alone_it_is_the_trace():
    game = Game(MODEL, 5)
    for _ in range(30):
        game.fire()
    expected = [cells(MODEL, step) for step in spn.trace(MODEL, 31, seed=5)[:31]]
    assert [row[1:] for row in game.state()["rows"]] == expected


def test_going_back_restores_each_state_and_what_follows_it():
    game, states = Game(MODEL, 1), []
    for step in range(45):
        states.append(state := game.state())
        options = [each["name"] for each in state["feasible"] if each["may_fire"]]
        game.fire(options[step % len(options)])
        assert game.state()["last"] == options[step % len(options)]
    for state in reversed(states):
        game.back()
        assert game.state() == state
    game.back()
    assert game.state() == states[0]


def test_only_what_could_fire_does():
    game = Game(MODEL, 1)
    with pytest.raises(UsageError, match="not feasible"):
        game.fire("Back")
    game.fire("Fail")
    with pytest.raises(UsageError, match="immediate"):
        game.fire("Fail")
    assert game.state()["values"] == {"Up": "2", "Down": "1", "Shop": "0"}


def test_a_fault_leaves_the_game_where_it_was():
    game = Game(spn.parse("place A  transition T: -> A after uniform(0, 1)  invariant #A < 2"), 1)
    game.fire()
    before = game.state()
    with pytest.raises(ModelError, match="invariant"):
        game.fire()
    assert game.state() == before


def test_a_dead_state():
    game = Game(spn.parse("place A = 1  transition T: A -> after det(2)"), 1)
    game.fire()
    game.fire()
    state = game.state()
    assert (state["steps"], state["time"], state["due"]) == (1, "2", None)
