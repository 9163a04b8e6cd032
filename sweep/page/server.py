"""Serve the page on loopback. Bokeh's scripts come from this server, so it needs no internet."""

import asyncio
import logging
import signal
import socket
from collections.abc import Callable
from typing import Any

from bokeh import models
from bokeh.application import Application
from bokeh.application.handlers.function import FunctionHandler
from bokeh.document import Document
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from bokeh.settings import settings
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets

from store.cube import Cube
from store.places.faults import StoreUnavailableError
from store.places.location import Location
from store.schema import StoreError
from sweep.analysis.selection import Selection
from sweep.errors import BadInputError
from sweep.page import header
from sweep.page.explorer import GridExplorer
from sweep.page.samples import SampleExplorer
from sweep.page.state import Observer
from sweep.scenario.dimensions import SAMPLE
from sweep.signals import STOP_SIGNALS

_LOOPBACK, _USUAL_PORT = "127.0.0.1", 5006
#: From a cube, the variable to start with, and what is summed or subtracted.
View = Callable[[Cube], Selection]
_REFRESH_MS = 700
_TEMPLATE = """
{% block postamble %}
<link rel="icon" href="data:,">
<style>
  html { background: #f8f9fb; }
  body { max-width: 1180px; margin: 0 auto !important; padding: 22px !important; height: auto; }
</style>
{% endblock %}
"""


def _text(content: str = "") -> Any:
    style = [models.InlineStyleSheet(css=header.STYLE)]
    return models.Div(
        text=content, disable_math=True, sizing_mode="stretch_width", stylesheets=style
    )


class _Page:
    """One browser tab."""

    def __init__(self, location: Location, view: View, document: Document) -> None:
        self._location, self._view, self._document = location, view, document
        self._heading, self._summary, self._notice = _text(), _text(), _text()
        self._root = models.Column(children=[self._notice], sizing_mode="stretch_width", spacing=4)
        self._cube: Cube | None = None
        self._drawn_for: Any = None
        self._draw_is_due = False
        document.template = _TEMPLATE
        document.title = "quanto-sweep"
        document.add_root(self._root)
        self._refresh()
        document.add_periodic_callback(self._refresh, _REFRESH_MS)

    def _open(self) -> Cube:
        cube = Cube(self._location)
        view = self._view(cube)
        has_samples = any(cube.axes[d].name == SAMPLE for d in view.free)
        self._observer = Observer(cube)
        self._explorer = (SampleExplorer if has_samples else GridExplorer)(
            cube, view, self._draw_soon
        )
        title = cube.attributes.get("title", "")
        self._heading.text = header.heading(title, self._location.name)
        self._root.children = [self._heading, self._summary, self._notice, self._explorer.layout]
        self._drawn_for = None
        return cube

    def _refresh(self) -> None:
        try:
            # An --overwrite may have put another cube here.
            if self._cube is None or not self._cube.is_current():
                self._cube, self._root.children = None, [self._notice]
                self._cube = self._open()
            standing = self._observer.look()
            self._summary.text = header.summary(standing, self._location.name)
            if (progress := (standing.counts, standing.phase)) != self._drawn_for:
                self._explorer.draw(reread=True)
                self._drawn_for, self._notice.text = progress, ""
        except (StoreError, BadInputError) as error:
            if self._cube and isinstance(error, StoreUnavailableError):
                self._observer.lose_sight()
                self._drawn_for = None  # so that the notice goes when the store is back
            self._notice.text = header.notice(str(error))

    def _draw_soon(self) -> None:
        """A dragged slider sends many values, and only the last needs drawing."""
        if not self._draw_is_due:
            self._draw_is_due = True
            self._document.add_timeout_callback(self._draw, 30)

    def _draw(self) -> None:
        self._draw_is_due = False
        try:
            self._explorer.draw()
            self._notice.text = ""
        except (StoreError, BadInputError) as error:
            self._notice.text = header.notice(str(error))


def _sockets(port: int | None) -> list[socket.socket]:
    try:
        return bind_sockets(_USUAL_PORT if port is None else port, _LOOPBACK)
    except OSError as error:
        if port is None:
            return bind_sockets(0, _LOOPBACK)
        raise BadInputError(f"--port {port}: {error.strerror}; choose another port") from None


def serve(
    location: Location, view: View, port: int | None, announce: Callable[[str], None]
) -> None:
    """Until Ctrl-C or SIGTERM."""
    for name in ("bokeh", "tornado.access"):
        logging.getLogger(name).setLevel(logging.ERROR)
    settings.resources = "server"

    def make_page(document: Document) -> None:
        _Page(location.at_once, view, document)  # a wait would freeze every tab; it asks again soon

    async def main() -> None:
        sockets = _sockets(port)
        # Any port of this machine's own names, so that an SSH tunnel may use another.
        origins = [f"{_LOOPBACK}:*", "localhost:*"]
        settings.allowed_ws_origin = origins  # else BOKEH_ALLOW_WS_ORIGIN would take their place
        application = Application(FunctionHandler(make_page))
        routes = BokehTornado({"/": application}, extra_websocket_origins=origins)
        http = HTTPServer(routes)
        http.add_sockets(sockets)
        BaseServer(IOLoop.current(), routes, http).start()
        stop = asyncio.Event()
        loop = asyncio.get_running_loop()
        for kind in STOP_SIGNALS:  # on Windows, the loop takes no handlers of its own
            signal.signal(kind, lambda *_: loop.call_soon_threadsafe(stop.set))
        announce(f"http://{_LOOPBACK}:{sockets[0].getsockname()[1]}/")
        await stop.wait()
        http.stop()

    asyncio.run(main())
