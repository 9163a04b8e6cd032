"""Serve the page on loopback. Bokeh's scripts come from this server, so it needs no internet."""

import asyncio
import logging
import os
import signal
import socket
import sys
import threading
import time
import warnings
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

from store.cube import Cube, NoCubeError
from store.places.faults import StoreUnavailableError
from store.places.location import Location
from store.schema import StoreError
from sweep.analysis.selection import Selection
from sweep.errors import BadInputError
from sweep.messages.words import duration
from sweep.page.choices import Choices
from sweep.page.explorer import Explorer
from sweep.page.panels import text
from sweep.page.state import Observer, Standing
from sweep.signals import STOP_SIGNALS
from sweep.views import html

_LOOPBACK, _USUAL_PORT = "127.0.0.1", 5006
#: From a cube, the variable to start with, and what is summed or subtracted.
View = Callable[[Cube], Selection]
_REFRESH_MS = 700
_LAST_REFRESHES_SECONDS = 2.5
WAITING = "There is no cube here yet. The page shows it as soon as `sweep run` makes it."
_LOST = "This page has lost its server. Start `sweep watch` on the cube, and reload."
#: A finished cube stays finished, so only the controls are out of order then.
_WHEN_LOST = """
if (summary.tags.includes("finished")) notice.text = remark
else summary.text = phase
"""
_TEMPLATE = """
{% block postamble %}
<meta name="viewport" content="width=device-width">
<link rel="icon" href="data:,">
<style>
  html { background: white; }
  body { max-width: 1180px; margin: 0 auto !important; padding: min(22px, 3vw) !important; }
  body { height: auto; }
</style>
{% endblock %}
"""


def _summary(standing: Standing, name: str) -> str:
    """Return the HTML that says how a run stands: its phase, its cells and its pace."""
    live = standing.live if standing.phase != "finished" else None
    dashboard = live and live.dashboard
    if dashboard and not dashboard.startswith(("http://", "https://")):
        dashboard = None
    pace = {}
    if live and standing.phase == "running" and live.cells_per_second and live.seconds_left:
        rate = f"{live.cells_per_second:{',.0f' if live.cells_per_second > 100 else '.3g'}}"
        pace = {
            "rate": ("cells a second", rate),
            "left": ("time left", duration(live.seconds_left)),
        }
    phase = html.part("phase", standing.phase, standing.explanation, name, dashboard)
    return phase + html.part("cells", standing.counts, html.reasons(standing.reasons), pace)


def _asked_for(document: Document) -> dict[str, str]:
    """The choices in a tab's address."""
    arguments = document.session_context.request.arguments if document.session_context else {}
    return {key: values[-1].decode(errors="replace") for key, values in arguments.items()}


class _Page:
    """One browser tab."""

    def __init__(self, location: Location, view: View, document: Document) -> None:
        """Build one browser tab's page, and have it refreshed at intervals."""
        self._location, self._view, self._document = location, view, document
        self._heading, self._summary, self._notice = text(), text(), text()
        self._top = [self._heading, self._summary, self._notice]
        self._root = models.Column(children=self._top, sizing_mode="stretch_width", spacing=4)
        self._cube: Cube | None = None
        self._explorer: Explorer | None = None
        self._drawn_for: Any = None
        self._draw_is_due = False
        document.template = _TEMPLATE
        document.title = "quanto-sweep"
        # The page says itself that its server is gone. A later one would not know this tab.
        document.config.update(reconnect_session=False, notify_connection_status=False)
        document.add_root(self._root)
        when_lost: dict[str, Any] = {"summary": self._summary, "notice": self._notice}
        when_lost["phase"] = html.part("phase", "unknown", _LOST)
        when_lost["remark"] = html.part("caution", f"The controls no longer work. {_LOST}")
        document.js_on_event("connection_lost", models.CustomJS(args=when_lost, code=_WHEN_LOST))
        self._refresh()
        document.add_periodic_callback(self._refresh, _REFRESH_MS)

    def _open(self) -> Cube:
        """Open and return the cube, and build its controls anew with the choices made so far."""
        self._cube, self._drawn_for, self._root.children = None, None, self._top
        self._heading.text = html.part("heading", self._location.name)
        cube = Cube(self._location)
        given = self._explorer.choices.given if self._explorer else _asked_for(self._document)
        self._explorer = Explorer(Choices(self._view(cube), given), self._draw_soon)
        self._observer = Observer(cube)
        self._heading.text = html.part("heading", cube.attributes.get("title") or cube.name)
        self._root.children = [*self._top, self._explorer.layout]
        return cube

    def _refresh(self) -> None:
        """Update the summary of the run, and draw the chart again if the run has moved on."""
        phase = "unknown"
        try:
            # An --overwrite may have put another cube here.
            if self._cube is None or not self._cube.is_current():
                self._cube = self._open()
            standing = self._observer.look()
        except NoCubeError:
            self._summary.text = html.part("phase", "waiting", WAITING)
        except (StoreError, BadInputError) as error:
            if self._cube and isinstance(error, StoreUnavailableError):
                self._observer.lose_sight()
            self._summary.text = html.part("phase", "unknown", str(error))
        else:
            phase = standing.phase
            self._summary.text = _summary(standing, self._location.name)
            progress = standing.counts, standing.phase
            if progress != self._drawn_for and self._draw(reread=True):
                self._drawn_for = progress
        self._summary.tags = [phase]

    def _draw_soon(self) -> None:
        """A dragged slider sends many values, and only the last needs drawing."""
        if not self._draw_is_due:
            self._draw_is_due = True
            self._document.add_timeout_callback(self._draw, 30)

    def _draw(self, reread: bool = False) -> bool:
        """Draw the chart and return True, or else show why it is out of date and return False."""
        assert self._explorer is not None
        self._draw_is_due = False
        try:
            self._explorer.draw(reread)
        except (StoreError, BadInputError) as error:
            self._notice.text = html.part("remark", f"The picture is out of date: {error}")
            return False
        self._notice.text = ""
        return True


def _sockets(port: int | None) -> list[socket.socket]:
    try:
        return bind_sockets(_USUAL_PORT if port is None else port, _LOOPBACK)
    except OSError as error:
        if port is None:
            return bind_sockets(0, _LOOPBACK)
        raise BadInputError(f"--port {port}: {error.strerror}; choose another port") from None


def serve(
    location: Location,
    view: View,
    port: int | None,
    announce: Callable[[str], None],
    *,
    until_input_ends: bool = False,
) -> None:
    """Serve the page until Ctrl-C or SIGTERM, or if asked until standard input is closed.

    `announce` is given its URL once it is up.
    """
    for name in ("bokeh", "tornado.access"):
        logging.getLogger(name).setLevel(logging.ERROR)
    # A tab that closes as the server stops leaves its last update unsent.
    warnings.filterwarnings("ignore", "coroutine .* was never awaited", RuntimeWarning)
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

        def stop_at_end_of_input() -> None:
            os.read(sys.stdin.fileno(), 1)
            if routes.get_sessions("/"):  # an open page gets the time to show how the run ended
                time.sleep(_LAST_REFRESHES_SECONDS)
            loop.call_soon_threadsafe(stop.set)

        if until_input_ends:
            threading.Thread(target=stop_at_end_of_input, daemon=True).start()
        announce(f"http://{_LOOPBACK}:{sockets[0].getsockname()[1]}/")
        await stop.wait()
        http.stop()

    asyncio.run(main())
