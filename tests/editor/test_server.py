"""`spn edit` over HTTP: who gets in, and the analyses. Each test starts its own server."""

import asyncio
import contextlib
import http.client
import json
import time

import pytest

from spn.editor.folder import Folder
from spn.editor.server import _application, _listener
from spn.editor.service import Service
from tests.editor.browser import Server

UNIT = """
param mttf = 9
place Up = 1, Down
transition Fail: Up -> Down after exponential(mean = mttf)
transition Repair: Down -> Up after exponential(mean = 1)
metric A = P{#Up = 1}
"""
SOCKET = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}


def request(server, path, headers=(), body=None):
    connection = http.client.HTTPConnection("127.0.0.1", server.port, timeout=60)
    try:
        connection.request("POST" if body else "GET", path, body, dict(headers))
        response = connection.getresponse()
        return response.status, response.headers, response.read()
    finally:
        connection.close()


def test_only_its_own_page_gets_in(tmp_path):
    save = json.dumps({"name": "a.net", "text": "place A", "version": None})
    with Server(tmp_path) as server:
        status, headers, _ = request(server, f"/?token={server.token}")
        assert status == 200 and "default-src 'none'" in headers["Content-Security-Policy"]
        assert "HttpOnly; SameSite=Strict" in headers["Set-Cookie"]
        cookie = {"Cookie": headers["Set-Cookie"].partition(";")[0]}
        strangers = [
            (401, "", {}),
            (401, "", SOCKET),
            (401, "?token=", {}),
            (401, "?token=%C3%A9", {"Cookie": cookie["Cookie"][:-1]}),
            (403, f"?token={server.token}", {"Host": f"foreign.invalid:{server.port}"}),
            (403, f"?token={server.token}", {"Origin": "http://foreign.invalid"}),
            (403, "", cookie | {"Origin": "null"}),
            (403, "", cookie | SOCKET | {"Origin": f"http://127.0.0.1:{server.port + 1}"}),
            (403, "", cookie | {"Sec-Fetch-Site": "same-site"}),
        ]
        for expected, query, given in strangers:
            for path in ("/", "/static/ace.js", "/result/1/report.html", "/absent", "/call/save"):
                status, headers, _ = request(server, path + query, given, save * ("call" in path))
                assert (status, headers["Set-Cookie"]) == (expected, None), (path, query, given)
        assert request(server, "/static/..%2Fguard.py", cookie)[0] == 404
        assert request(server, "/call/close", cookie, "{}")[0] == 404
        assert request(server, "/call/save", cookie, '{"folder": "another", ' + save[1:])[0] == 409
        assert request(server, "/call/save", cookie, "{}")[0] == 400
        assert not list(tmp_path.iterdir())
        assert request(server, "/call/save", cookie, save)[0] == 200
        assert (tmp_path / "a.net").read_text() == "place A"


def test_it_listens_on_loopback_only():
    with _listener(0) as listener:
        assert listener.getsockname()[0] == "127.0.0.1"


@pytest.fixture
def analyse(tmp_path):
    (tmp_path / "models").mkdir()
    service = Service(Folder(tmp_path / "models"))

    def analyse(command, text=UNIT, until="running", **options):
        service.run("unit.net", text, command, {"mttf": "4"}, options)
        while (state := service.progress())["running"] and not (
            until in state and until != "running"
        ):
            time.sleep(0.02)
        return state

    yield analyse
    service.close()


def test_a_sweep_of_unsaved_text(analyse, tmp_path):
    (tmp_path / "models" / "json.py").write_text("raise SystemExit('a file of the folder ran')")
    text = UNIT.replace("mean = 1", "mean = mttr") + "param mttr = 1"
    state = analyse("sweep", text, "report", vary="mttr=1,4", method="exact")
    header, *rows = state["report"]["tables"][0]["rows"]
    assert [float(row[header.index("Result")]) for row in rows] == [4 / 5, 4 / 8]
    assert state["command"].startswith("spn sweep unit.net --set mttf=4 --vary mttr=1,4")


def test_an_analysis_stays_in_the_folder(analyse, tmp_path):
    (tmp_path / "outside.net").write_text(UNIT)
    assert "outside the model's folder" in analyse("check", 'import "../outside.net"')["error"]


def test_each_tab_gets_the_state_and_the_files_of_its_own_analysis(tmp_path):
    service = Service(Folder(tmp_path))
    with contextlib.closing(service):
        first, second = (service.run(f"{x}.net", UNIT, "check", {}, {})["id"] for x in "ab")
    assert [service.progress(each)["name"] for each in (first, second)] == ["a.net", "b.net"]
    assert "a later Run" in service.progress(first)["error"]
    service.analyses[first].files["results.csv"] = "of a"
    service.analyses[second].files["results.csv"] = "of b"
    sent = []

    async def send(message):
        sent.append(message.get("body"))

    scope = {"type": "http", "method": "GET", "path": f"/result/{first}/results.csv"}
    asyncio.run(_application(service)(scope, None, send))
    assert sent[-1] == b"of a"


def test_without_the_extra_it_says_what_to_install(cli, monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda _: None)
    outcome = cli("edit", "--no-browser")
    assert outcome.status == 2 and "pip install '.[edit]'" in outcome.err
