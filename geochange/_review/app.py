"""The server's routes. None takes a file's path from the request."""

import asyncio
import threading
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from importlib.resources import files
from typing import Any, TypeVar, get_args

import numpy as np
from pydantic import ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, JSONResponse, Response
from starlette.routing import Mount, Route

from geochange._errors import GeochangeError, InputError
from geochange._review import messages as ask
from geochange._review import pages
from geochange._review.book import Key
from geochange._review.export import AlreadyThere, export_accepted, export_path
from geochange._review.outlines import describe_view
from geochange._review.session import Desk, Replaced, Session
from geochange._review.tiles import Kind, TooCoarse, draw_tile
from geochange._schema import explain
from geochange._vector.files import BUILDINGS, LAYER

A = TypeVar("A", bound=ask.Ask)
Endpoint = Callable[[Request], Awaitable[Response]]

_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_FINE, _COARSEST = 2, 32  # levels


def make_app(desk: Desk, token: str) -> Starlette:
    def post(name: str, schema: type[A], answer: Callable[[Session, A], Any]) -> Route:
        def respond(asked: A) -> Response:
            with desk.open(asked.run) as session:
                content = answer(session, asked)
            return content if isinstance(content, Response) else JSONResponse(content)

        async def endpoint(request: Request) -> Response:
            return await run_in_threadpool(
                respond, schema.model_validate_json(await request.body())
            )

        return Route(f"/api/{name}", endpoint, methods=["POST"])

    routes = [
        post("results", ask.Ask, lambda session, _: pages.describe_results(session)),
        post("layer", ask.OnLayer, lambda session, a: pages.describe_layer(session, a.layer)),
        post("progress", ask.Ask, lambda session, a: pages.describe_progress(session, a.since)),
        post("features", ask.AskFeatures, lambda s, a: pages.describe_features(s, a.layer, a.ids)),
        post("queue", ask.AskQueue, _queue),
        post("view", ask.AskView, _view),
        post("judge", ask.Judge, _judge),
        post("draw", ask.Draw, _draw),
        post("undo", ask.Undo, _undo),
        post("export", ask.Export, _export),
        Route("/tiles/{run}/{map:int}/{kind}/{level:int}/{col:int}/{row:int}", _tiles(desk)),
        *_downloads(desk),
        *_page(),
    ]
    failures = dict.fromkeys((GeochangeError, ValidationError, ClientDisconnect), _failure)
    return Starlette(routes=[Mount(f"/{token}", routes=routes)], exception_handlers=failures)


def _queue(session: Session, asked: ask.AskQueue) -> Response:
    """The ids as float64, which JavaScript's numbers are, and then a byte for each verdict."""
    ids, verdicts = session.catalogue(asked.layer).queue(asked.choice)
    return Response(ids.astype("<f8").tobytes() + verdicts.astype(np.uint8).tobytes())


def _view(session: Session, a: ask.AskView) -> Any:
    return describe_view(session, a.layer, session.map(a.map), a.view, a.step, a.dense)


def _judge(session: Session, a: ask.Judge) -> Any:
    change = a.change.model_dump(exclude_unset=True)
    return _done(session, a, session.judge(a.tab, Key(a.layer, a.id), change))


def _draw(session: Session, a: ask.Draw) -> Any:
    return _done(session, a, session.draw(a.tab, a.layer, session.map(a.map), a.ring))


def _undo(session: Session, a: ask.Undo) -> Any:
    return _done(session, a, session.undo(a.tab, a.layer, a.opened))


def _done(session: Session, asked: ask.Ask, key: Key | None) -> Any:
    return pages.describe_progress(session, asked.since) | {"key": key and key._asdict()}


def _export(session: Session, asked: ask.Export) -> Any:
    path, count = export_accepted(session, asked.layer, asked.format, asked.overwrite)
    return {"path": str(path), "name": path.name, "count": count}


def _tiles(desk: Desk) -> Endpoint:
    """Coarse tiles can take seconds, so they have a thread apart from those of the next change."""
    fine, coarse = ThreadPoolExecutor(2), ThreadPoolExecutor(1)

    async def endpoint(request: Request) -> Response:
        session, asked, wanted = desk.session, request.path_params, threading.Event()
        kind, level = asked["kind"], asked["level"]
        is_known = kind in get_args(Kind) and asked["run"] == session.run and level <= _COARSEST
        if not is_known or max(asked["col"], asked["row"]) >> _COARSEST:
            return Response(status_code=404)
        wanted.set()
        work = asyncio.get_running_loop().run_in_executor(
            fine if level <= _FINE else coarse,
            draw_tile,
            *(session.imagery, session.map(asked["map"]), kind, level),
            *(asked["col"], asked["row"], wanted),
        )
        try:
            while not (await asyncio.wait([work], timeout=0.1))[0]:
                if await request.is_disconnected():
                    return Response(status_code=204)
            image = work.result()
        except TooCoarse:
            return Response(status_code=204, headers={"Too-Coarse": "1"})
        finally:
            wanted.clear()
            work.cancel()
        headers = {"Cache-Control": "private, max-age=86400"} if level > _FINE else {}
        return Response(image, 200 if image else 204, headers, "image/png")

    return endpoint


def _downloads(desk: Desk) -> list[Route]:
    """Of the exports that are one file."""

    def route(layer: str, form: str) -> Route:
        path = export_path(desk.session.results.folder, layer, form)

        async def endpoint(_: Request) -> Response:
            if path.is_symlink() or not path.is_file():
                return Response(status_code=404)
            return FileResponse(path, filename=path.name)

        return Route(f"/exports/{path.name}", endpoint)

    forms = set(get_args(ask.ExportFormat)) - {"shp", "gdb"}
    return [route(layer, form) for layer in (LAYER, BUILDINGS) for form in forms]


def _page() -> list[Route]:
    def route(name: str, content: bytes) -> Route:
        async def endpoint(_: Request) -> Response:
            return Response(content, media_type=_TYPES[name.rpartition(".")[2]])

        return Route("/" + name.removesuffix("index.html"), endpoint)

    listed = (files(__package__) / "page").iterdir()
    return [route(f.name, f.read_bytes()) for f in listed if f.name.rpartition(".")[2] in _TYPES]


async def _failure(_: Request, error: Exception) -> Response:
    if isinstance(error, ValidationError):
        return JSONResponse({"error": explain(error)}, 400)
    flags = {"replaced": isinstance(error, Replaced), "exists": isinstance(error, AlreadyThere)}
    status = 409 if any(flags.values()) else 400 if isinstance(error, InputError) else 503
    text = str(error).encode(errors="replace").decode()
    return JSONResponse({"error": text} | flags, status)
