"""Listening on this machine alone, until Ctrl-C or SIGTERM."""

import os
import secrets
import signal
import socket
import sys
import threading
import webbrowser
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import uvicorn

from geochange._errors import InputError
from geochange._review.app import make_app
from geochange._review.gate import Gate
from geochange._review.session import Desk

_HOST = "127.0.0.1"


def listen(port: int) -> socket.socket:
    if not 0 <= port <= 65535:
        raise InputError(f"--port cannot be {port}. Give 1 to 65535, or 0 for any free port.")
    try:
        listener = socket.create_server((_HOST, port))
    except OSError as error:
        raise InputError(
            f"--port {port}: cannot be used ({os.strerror(error.errno or 0)}). Choose another, or "
            "0 for any free port."
        ) from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def serve(desk: Desk, listener: socket.socket, announce: Callable[[str], None]) -> None:
    port, token = listener.getsockname()[1], secrets.token_urlsafe(24)
    host = _HOST if port == 80 else f"{_HOST}:{port}"
    config = uvicorn.Config(
        Gate(make_app(desk, token), host, token),
        loop="asyncio", ws="none", lifespan="off", log_config=None, access_log=False,
        proxy_headers=False, server_header=False, timeout_keep_alive=60,
        timeout_graceful_shutdown=10,
    )  # fmt: skip
    server = uvicorn.Server(config)
    with _ending_on_signals(server):
        announce(f"http://{_HOST}:{port}/{token}/")
        server.run([listener])


@contextmanager
def _ending_on_signals(server: uvicorn.Server) -> Iterator[None]:
    """uvicorn raises the signal again once it has stopped, but here that is the normal end."""
    is_main = threading.current_thread() is threading.main_thread()
    earlier = {
        number: signal.signal(number, lambda *_: setattr(server, "should_exit", True))
        for number in (signal.SIGINT, signal.SIGTERM) * is_main
    }
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


def open_browser(address: str) -> None:
    """Without a desktop, Python would start a text browser in the server's terminal."""
    has_desktop = any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
    if has_desktop or sys.platform in ("win32", "darwin"):
        threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
