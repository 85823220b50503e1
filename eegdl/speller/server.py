"""The speller's web server: the page's files and one WebSocket, on loopback, for that page alone."""

import asyncio
import socket
import threading
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from aiohttp import WSCloseCode, WSMsgType, web

from eegdl.errors import InputError
from eegdl.speller.sitting import REQUESTS, Sitting
from eegdl.speller.stimuli import MOST_DELAY

_PAGE = Path(__file__).parent / "page"
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_REFRESH = 0.03  # Seconds between two looks at what the page is to show.
_REPLACED = 4000  # The code with which a page is told that another has taken its place.
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    # These two also give the page a finer clock.
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Embedder-Policy": "require-corp",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


@web.middleware
async def _own_page_only(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Refuse requests from any page but the speller's own.

    The host is checked too, since another site can point a name of its own at 127.0.0.1.
    """
    origin = f"http://{request.host}"
    is_local = request.url.host in ("127.0.0.1", "localhost")
    is_own = request.headers.get("Origin", None if request.path == "/socket" else origin) == origin
    if not (is_local and is_own and request.headers.get("Sec-Fetch-Site", "none") in ("none", "same-origin")):
        raise web.HTTPForbidden(text="The speller answers only its own page. Type its address into the browser.")
    return await handler(request)


async def _file(request: web.Request) -> web.Response:
    name = request.match_info.get("name", "index.html")
    file = next((file for file in _PAGE.iterdir() if file.name == name and file.suffix in _TYPES), None)
    if file is None:
        raise web.HTTPNotFound
    return web.Response(text=file.read_text("utf-8"), content_type=_TYPES[file.suffix], headers=_HEADERS)


class _Link:
    """The connection between the sitting and the page that was opened last."""

    def __init__(self, sitting: Sitting) -> None:
        self._sitting = sitting
        self._page: web.WebSocketResponse | None = None

    async def serve(self, request: web.Request) -> web.WebSocketResponse:
        page = web.WebSocketResponse(max_msg_size=4096, heartbeat=10.0)
        await page.prepare(request)
        earlier = self._page
        self._page = page
        if earlier is not None:
            self._sitting.requests.put("left")
            await earlier.close(code=_REPLACED)
        showing = asyncio.create_task(self._send_views(page))
        try:
            async for message in page:
                if message.type == WSMsgType.TEXT and page is self._page:
                    await self._hear(page, message.json())
        except (KeyError, TypeError, ValueError):
            await page.close(code=WSCloseCode.UNSUPPORTED_DATA)
        finally:
            showing.cancel()
            if page is self._page:
                self._page = None
                self._sitting.requests.put("left")
        return page

    async def close(self, _: web.Application) -> None:
        page = self._page
        if page is not None:
            with suppress(ConnectionError):
                await page.send_json({"view": self._sitting.view})
            await page.close()

    async def _send_views(self, page: web.WebSocketResponse) -> None:
        shown = None
        with suppress(ConnectionError):
            while True:
                if self._sitting.view != shown:
                    shown = self._sitting.view
                    await page.send_json({"view": shown})
                await asyncio.sleep(_REFRESH)

    async def _hear(self, page: web.WebSocketResponse, message: dict[str, Any]) -> None:
        stimuli = self._sitting.stimuli
        kind = message["type"]
        if kind == "ping":
            await page.send_json({"pong": float(message["sent"]), "clock": stimuli.clock()})
        elif kind == "flash":
            stimuli.flashed(message["trial"], message["index"], message["time"])
        elif kind == "delay" and 0 <= message["seconds"] <= MOST_DELAY:
            stimuli.screen_delay = float(message["seconds"])
        elif kind in REQUESTS:
            self._sitting.requests.put(kind)
        else:
            raise ValueError(f"Unknown message {kind}.")


def listening_socket(port: int) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", port))
    except (OSError, OverflowError) as error:
        raise InputError(f"Cannot listen on port {port}: {error}. Choose another --port, or leave it out.") from error


@contextmanager
def serving(sitting: Sitting, listener: socket.socket) -> Iterator[str]:
    """Serve from a thread while the block lasts. Yields the page's address."""
    link = _Link(sitting)
    app = web.Application(middlewares=[_own_page_only])
    app.add_routes([web.get("/", _file), web.get("/socket", link.serve), web.get("/{name}", _file)])
    app.on_shutdown.append(link.close)
    loop = asyncio.new_event_loop()
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1.0)
    loop.run_until_complete(runner.setup())
    loop.run_until_complete(web.SockSite(runner, listener).start())
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        yield f"http://127.0.0.1:{listener.getsockname()[1]}/"
    finally:
        asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
