"""Lets in only the user's own page: by its token or cookie, its `Host` and its `Origin`."""

import secrets
from collections.abc import Iterable

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; connect-src 'self'; img-src 'self' data:; "
        "style-src 'self' 'unsafe-inline'; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Guard:
    """`token` is for the printed address. `ticket` works once, and is for the browser that is
    started, since other users can read a process's arguments."""

    def __init__(self, app: ASGIApp, port: int) -> None:
        self.app, self.token = app, secrets.token_urlsafe(24)
        self.ticket: str | None = secrets.token_urlsafe(24)
        self._cookie = f"spn-{port}"  # a cookie belongs to a host, whatever the port
        self._hosts = {f"{host}:{port}".removesuffix(":80") for host in ("127.0.0.1", "localhost")}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = HTTPConnection(scope)
        given = request.query_params.get("token")
        refusal = self._refusal(request, given)

        async def sending(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(_HEADERS)
                if given and not refusal:
                    cookie = f"{self._cookie}={self.token}; Path=/; HttpOnly; SameSite=Strict"
                    headers.append("Set-Cookie", cookie)
            await send(message)

        await (refusal or self.app)(scope, receive, sending)

    def _refusal(self, request: HTTPConnection, given: str | None) -> PlainTextResponse | None:
        host = request.headers.get("host", "").lower()
        if host not in self._hosts:
            return PlainTextResponse("spn edit answers only at 127.0.0.1 and localhost.", 403)
        if request.headers.get("origin", f"http://{host}") != f"http://{host}":
            return PlainTextResponse("spn edit answers only its own page.", 403)
        if _among(given, [self.ticket]):
            self.ticket = None
        elif not _among(self.token, [given]):
            if not _among(self.token, [request.cookies.get(self._cookie)]):
                return PlainTextResponse(
                    "Open the address that 'spn edit' printed, with its token.", 401
                )
            # A page on another port of this host is sent the cookie too, and may omit its origin.
            if request.headers.get("sec-fetch-site", "none") not in ("same-origin", "none"):
                return PlainTextResponse("spn edit answers only its own page.", 403)
        return None


def _among(secret: str | None, candidates: Iterable[str | None]) -> bool:
    return any(
        secret and each and secrets.compare_digest(secret.encode(), each.encode())
        for each in candidates
    )
