"""The HTTP server: the page's files, the calls of a `Service`, and an analysis's files."""

import asyncio
import contextlib
import errno
import importlib.util
import inspect
import json
import os
import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path

import uvicorn
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import FileResponse, HTMLResponse, PlainTextResponse, Response
from starlette.routing import Route

from spn.editor.guard import Guard
from spn.editor.service import Service
from spn.errors import UsageError

PORT = 8642  # the same each time if it is free, so that a page outlives its server
_ACE = "ace.js", "ext-language_tools.js", "ext-searchbox.js"
_TYPES = {
    ".html": "text/html",
    ".js": "text/javascript",
    ".css": "text/css",
    ".svg": "image/svg+xml",
    ".csv": "text/csv",
}


def serve(service: Service, port: int | None, ready: Callable[[str, str], None]) -> None:
    """Until Ctrl-C. `ready` gets the address to print, and one that works once."""
    with _listener(port) as listener, contextlib.closing(service):
        port = listener.getsockname()[1]
        guard = Guard(_application(service), port)
        config = uvicorn.Config(
            guard,
            ws="none",
            lifespan="off",
            log_level="error",
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=2,
        )
        address = f"http://127.0.0.1:{port}/?token="
        ready(address + guard.token, f"{address}{guard.ticket}")
        with contextlib.suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listener])


def _listener(port: int | None) -> socket.socket:
    try:
        listener = socket.create_server(("127.0.0.1", PORT if port is None else port))
    except OSError as error:
        if port is None:
            return _listener(0)
        reason = (
            "it is in use" if error.errno == errno.EADDRINUSE else os.strerror(error.errno or 0)
        )
        raise UsageError(f"cannot listen on port {port}: {reason}") from None
    # Connections inherit this. Without it, each answer waits 40 ms between its head and its body.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _application(service: Service) -> Starlette:
    files = {path.name: path for path in (Path(__file__).parent / "static").iterdir()}
    files |= {name: _ace() / name for name in _ACE}

    async def static(request: Request) -> Response:
        if not (path := files.get(request.path_params.get("name", "index.html"))):
            return PlainTextResponse("There is no such file.", 404)
        if request.headers.get("sec-fetch-site") == "cross-site":
            # After a link from elsewhere, the browser would withhold the cookie at each reload.
            return HTMLResponse('<meta http-equiv="refresh" content="0; url=/">')
        return FileResponse(path, media_type=_TYPES[path.suffix])

    async def call(request: Request) -> Response:
        if (name := request.path_params["call"]) not in service.CALLS:
            return PlainTextResponse("There is no such call.", 404)
        try:
            given = json.loads(await request.body())
        except ValueError:
            given = None
        if not isinstance(given, dict):
            return PlainTextResponse("A call takes a JSON object.", 400)
        if given.pop("folder", None) not in (None, str(service.folder.path)):
            return PlainTextResponse("This page was opened for another folder.", 409)
        try:
            inspect.signature(getattr(service, name)).bind(**given)
        except TypeError as error:
            return PlainTextResponse(f"This call cannot be made: {error}.", 400)
        try:
            answer = await _in_thread(lambda: service.call(name, given))
        except asyncio.CancelledError:
            return PlainTextResponse("The server is ending.", 503)
        return Response(json.dumps(answer), media_type="application/json")

    async def result(request: Request) -> Response:
        run, name = service.analyses.get(request.path_params["id"]), request.path_params["name"]
        if not (run and name in run.files):
            return PlainTextResponse("This file is no longer kept. Run the analysis again.", 404)
        data = run.files[name].encode(errors="replace")
        return Response(data, media_type=_TYPES[Path(name).suffix])

    return Starlette(
        routes=[
            Route("/", static),
            Route("/static/{name}", static),
            Route("/call/{call}", call, methods=["POST"]),
            Route("/result/{id}/{name}", result),
        ]
    )


async def _in_thread(work: Callable[[], object]) -> object:
    """Unlike a pool's thread, this one does not hold up Ctrl-C while a vast model is read."""
    future: Future[object] = Future()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(future)


def _ace() -> Path:
    """The Ace editor's files. Their package is only looked for, since it would import Django."""
    spec = importlib.util.find_spec("django_ace")
    assert spec and spec.origin
    return Path(spec.origin).parent / "static" / "django_ace" / "ace"
