"""Who may talk to the server: only its own page, opened from the printed address."""

import secrets

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_LONGEST_BODY = 2**20
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Gate:
    """The token is the first step of every path. A cookie would also go to other local ports."""

    def __init__(self, app: ASGIApp, host: str, token: str) -> None:
        self._app, self._host, self._token = app, host, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        await (self._refusal(scope) or self._app)(scope, receive, with_headers)

    def _refusal(self, scope: Scope) -> PlainTextResponse | None:
        headers, origin = Headers(scope=scope), f"http://{self._host}"
        token = scope["path"].removeprefix("/").partition("/")[0]
        if (
            headers.getlist("host") != [self._host]
            or headers.getlist("origin") not in ([], [origin])
            or not secrets.compare_digest(token.encode(errors="replace"), self._token.encode())
        ):
            return PlainTextResponse("Open the whole address that geochange review printed.", 403)
        length = headers.get("content-length", "")
        if scope["method"] == "POST" and not (length.isdecimal() and int(length) <= _LONGEST_BODY):
            return PlainTextResponse("The request is too large.", 413)
        return None
