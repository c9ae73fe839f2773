"""The page in a real browser, as a user works it."""

import csv
import json
import re
import shlex
import time

import pytest

import spn
from tests.editor.browser import CHROMIUM, LAPTOP, Server, centre, chromium, drag, text_of

pytestmark = pytest.mark.skipif(
    not CHROMIUM,
    reason="no browser for the tests of 'spn edit': install Chromium, or set SPN_CHROMIUM",
)
expect = pytest.importorskip("playwright.sync_api").expect
PATIENCE = 60_000  # ms, for a busy machine
expect.set_options(timeout=PATIENCE)
UNIT = """\
place Up = 1, Down  // one unit
transition Fail:   Up -> Down  after weibull(shape = 2, mean = 9)
transition Repair: Down -> Up  after exponential(mean = 1)
metric A = P{#Up = 1}
"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def context(browser):
    """Its pages must raise no error, and ask nothing of any other host."""
    context, faults = browser.new_context(viewport=LAPTOP), []
    context.set_default_timeout(PATIENCE)
    context.on("weberror", lambda error: faults.append(error.error))
    local = re.compile(r"http://127\.0\.0\.1:|data:")
    context.on("request", lambda request: local.match(request.url) or faults.append(request.url))
    context.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
    yield context
    context.close()
    assert faults == []


def node(page, key):
    return page.locator(f'[data-id="{key}"]')


def has_text(page, text):
    page.wait_for_function("text => ace.edit('text').getValue().includes(text)", arg=text)


def write(page, text):
    """At the end of the text."""
    page.evaluate("ace.edit('text').focus(), ace.edit('text').navigateFileEnd()")
    page.keyboard.type(text)


def test_draw_play_analyse_save_and_run(context, tmp_path, cli, monkeypatch):
    with Server(tmp_path) as server:
        page = context.new_page()
        page.goto(server.address)
        expect(page.get_by_role("link", name="web_cluster")).to_be_visible()
        page.get_by_role("link", name="Draw a new net").click()
        expect(page.get_by_text("An empty net")).to_be_visible()

        drawn = [
            ("Place", (800, 300), "v:P1", "v:Up", {"Tokens": "1"}),
            ("Place", (1100, 300), "v:P1", "v:Down", {}),
            ("Timed", (950, 220), "e:T1", "e:Fail", {"Lifetime": "exponential(mean = 9)"}),
            ("Timed", (950, 380), "e:T1", "e:Repair", {}),
        ]
        for tool, spot, new, key, fields in drawn:
            page.get_by_role("button", name=tool, exact=True).click()
            page.mouse.click(*spot)
            expect(node(page, new)).to_have_class(re.compile("selected"))
            for label, value in {"Name": key[2:], **fields}.items():
                page.get_by_label(label, exact=True).fill(value)
                page.keyboard.press("Enter")
                has_text(page, value)
        page.get_by_role("button", name="Arc", exact=True).click()
        cycle = ["v:Up", "e:Fail", "v:Down", "e:Repair", "v:Up"]
        for count in range(1, 5):
            drag(page, centre(page, cycle[count - 1]), centre(page, cycle[count]))
            expect(page.locator(".arc")).to_have_count(count)
        page.get_by_role("button", name="Select").click()
        x, y = centre(page, "v:Up")
        drag(page, (x, y), (x - 50, y))
        page.get_by_role("button", name="Measure P").click()
        has_text(page, "metric P_Up")

        # One history, of which each gesture is one step.
        whole = text_of(page)
        page.get_by_role("button", name="Undo").click()
        assert text_of(page) == whole.replace("\nmetric P_Up = P{#Up > 0}\n", "")
        page.keyboard.press("Control+y")
        assert text_of(page) == whole

        page.get_by_role("button", name="Token game").click()
        expect(page.locator(".lit")).to_have_attribute("data-id", "e:Fail")
        page.mouse.click(*centre(page, "e:Fail"))
        expect(page.locator(".lit")).to_have_attribute("data-id", "e:Repair")
        expect(node(page, "v:Down").locator(".tokens circle")).to_have_count(1)
        expect(page.locator("#trace tr").last).to_contain_text("#Down=1{Repair}")
        page.get_by_role("button", name="Back").click()
        expect(node(page, "v:Up").locator(".tokens circle")).to_have_count(1)
        page.get_by_label("Speed").fill("4")
        page.get_by_role("button", name="Play").click()
        page.locator("#trace tbody tr").nth(3).wait_for()

        page.get_by_role("button", name="Analyses").click()
        page.get_by_label("Seed").last.press_sequentially("1")
        page.get_by_role("button", name="Run").click()
        with page.expect_download() as download:
            page.get_by_role("link", name="CSV").click()
        (row,) = csv.DictReader(download.value.path().read_text().splitlines())
        value, low, high = (float(row[key]) for key in ("value", "low", "high"))
        assert abs(value - 9 / 10) <= 2.3 * (high - low) / 2 < 0.003
        assert float(page.locator("td.value").first.inner_text()) == pytest.approx(value, abs=1e-4)
        command = shlex.split(page.locator("#results code").inner_text())

        page.keyboard.press("Control+s")
        expect(page.locator("#file-state")).to_have_text("Saved")
    monkeypatch.chdir(tmp_path)
    assert json.loads(cli(*command[1:], "--json").out)["results"][0]["value"] == value
    layout = spn.load("untitled.net").layout.variables
    assert layout["Down"] - layout["Up"] == 350


def test_text_keyboard_and_a_stopped_run(context, tmp_path):
    (tmp_path / "unit.net").write_text(UNIT)
    with Server(tmp_path, "unit.net") as server:
        page = context.new_page()
        page.goto(server.address)
        page.mouse.click(*centre(page, "e:Repair"))
        assert page.evaluate("ace.edit('text').getCursorPosition().row") == 2
        page.keyboard.press("Shift+F6")
        page.keyboard.press("ArrowUp")
        expect(page.locator(".selected")).to_have_attribute("data-id", "e:Fail")

        write(page, "event Test after wei")
        expect(page.locator(".mistake")).to_have_count(1)
        expect(page.locator("#problems")).to_contain_text("Line 5")
        expect(page.locator(".ace_autocomplete:visible")).to_contain_text("weibull(shape, mean)")
        for keys in ("Tab", "2", "Tab", "5"):
            page.keyboard.press(keys)
        expect(node(page, "e:Test")).to_contain_text("weibull(shape = 2")
        expect(page.locator(".mistake")).to_have_count(0)

        for keys in ("F6", "Delete"):
            page.keyboard.press(keys)
        expect(node(page, "e:Test")).to_have_count(0)
        assert text_of(page) == UNIT
        for keys in ("p", "Enter"):
            page.keyboard.press(keys)
        expect(page.locator(".selected")).to_have_attribute("data-id", "v:P1")

        page.get_by_role("button", name="Analyses").click()
        page.get_by_label("Max. error").press_sequentially("0.0001")
        page.keyboard.press("Control+Enter")
        page.locator(".funnel").wait_for()
        write(page, "place Meanwhile")
        expect(node(page, "v:Meanwhile")).to_have_count(1)
        page.get_by_role("button", name="Stop").click()
        expect(page.locator("#run-state")).to_have_text("Incomplete: interrupted")
        assert float(page.locator("td.value").first.inner_text()) == pytest.approx(0.9, abs=0.01)
        expect(page.locator("#results")).to_contain_text("The model has changed")
        with page.expect_download() as download:
            page.get_by_role("link", name="HTML report").click()
        assert "--max-error 0.0001 --seed" in download.value.path().read_text()


def test_nothing_is_lost(context, browser, tmp_path):
    (path := tmp_path / "unit.net").write_text(UNIT)
    draft, limit = tmp_path / ".unit.net.draft", time.monotonic() + 3 * PATIENCE / 1000
    with Server(tmp_path, "unit.net") as server:
        page = context.new_page()
        page.goto(server.address)
        node(page, "v:Up").wait_for()
        write(page, "oops")
        page.reload()
        expect(page.locator("#banners")).to_contain_text("unsaved changes are back")
        page.keyboard.press("Control+Enter")
        expect(page.locator("#results .error")).to_contain_text("unit.net:5")
        assert text_of(page) == UNIT + "oops"
        while "oops" not in (draft.read_text() if draft.exists() else ""):
            assert time.monotonic() < limit
            page.wait_for_timeout(50)
        server.kill()
        write(page, "!")
        expect(page.locator("#banners")).to_contain_text("The server does not answer")
        page.close()

    with Server(tmp_path, "unit.net", port=server.port) as server:
        with browser.new_context() as stranger:  # which has only the draft on disk to go by
            (page := stranger.new_page()).goto(server.address)
            expect(page.locator("#banners")).to_contain_text("unsaved changes are back")
            assert text_of(page) == UNIT + "oops"
        (page := context.new_page()).goto(server.address)
        expect(page.locator("#banners")).to_contain_text("unsaved changes are back")
        assert text_of(page) == UNIT + "oops!" and path.read_text() == UNIT

        path.write_text(theirs := UNIT + "// theirs\n")
        expect(page.locator("#banners")).to_contain_text("has changed on disk")
        page.keyboard.press("Control+s")
        page.get_by_role("button", name="Cancel").click()
        assert path.read_text() == theirs
        page.keyboard.press("Control+s")
        page.get_by_role("button", name="Replace", exact=True).click()
        expect(page.locator("#file-state")).to_have_text("Saved")
        assert path.read_text() == UNIT + "oops!"

        path.write_text(theirs)  # with nothing unsaved, the page follows the file
        has_text(page, "// theirs")


def test_strangers_and_markup_stay_out(context, tmp_path):
    (folder := tmp_path / "models").mkdir()
    (tmp_path / "outside.net").write_text("place Secret")
    mark = "<img id=planted src=x>"
    text = f"param `{mark}!` = 1\nplace `{mark}` = 1\nmetric `{mark}` = E{{#`{mark}`}}\n"
    text += f"transition `</text>{mark}`: `{mark}` -> `{mark}` after exponential(rate = 1)\n"
    (folder / "m.net").write_text(text)
    with Server(folder, "m.net") as server:
        page = context.new_page()
        assert page.goto(server.root).status == 401
        page.goto(server.address)
        expect(page.locator(".node").first).to_contain_text(mark)
        assert server.token not in page.url + page.evaluate("document.cookie")
        page.keyboard.press("Control+g")
        expect(page.locator("#trace")).to_contain_text(mark)
        page.get_by_role("button", name="Analyses").click()
        page.get_by_label("Method").select_option("exact")
        page.get_by_role("button", name="Run").click()
        expect(page.locator("#results table")).to_contain_text(mark)
        page.evaluate("text => ace.edit('text').insert(text)", f"place X = `{mark}?`\n")
        expect(page.locator("#problems")).to_contain_text(mark)
        assert page.locator("#planted").count() == 0

        page.evaluate("""ace.edit('text').setValue('import "../outside.net"')""")
        expect(page.locator("#problems")).to_contain_text("outside the model's folder")
        page.goto(f"{server.root}?file=../outside.net")
        expect(page.locator("#banners")).to_contain_text("not a plain file name")
        assert "Secret" not in page.content()
