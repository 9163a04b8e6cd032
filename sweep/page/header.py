"""The top of the page, as HTML. Everything that comes from the cube is escaped."""

from collections.abc import Mapping, Sequence
from html import escape

from store.schema import Status
from sweep.messages.words import duration, plain
from sweep.page.state import Standing
from sweep.views.palette import STATUS_COLOURS

_PHASE_COLOURS = {"running": "#1570ef", "stalled": "#b54708", "finished": "#067647"}
_ORDER = (Status.OK, Status.IMPRECISE, Status.INVALID, Status.FAILED, Status.PENDING)
_MOST_REASONS = 8
STYLE = """
:host, .bk-clearfix { display: block !important; width: 100%; color: #101828; font-size: 14px; }
h1 { font-size: 22px; margin: 0 0 6px; overflow-wrap: anywhere; white-space: pre-wrap; }
a { color: #1570ef; }
.phase { color: white; border-radius: 12px; padding: 3px 12px; font-weight: 600; }
.muted { color: #667085; }
.line { display: flex; flex-wrap: wrap; gap: 6px 14px; align-items: center; }
.bar { display: flex; height: 10px; border-radius: 5px; overflow: hidden; margin: 14px 0; }
.tiles { display: flex; flex-wrap: wrap; gap: 10px; }
.tile { flex: 1; min-width: 90px; background: white; border: 1px solid #e4e7ec;
        border-radius: 8px; padding: 8px 12px; white-space: nowrap; }
.tile b { display: block; font-size: 19px; font-variant-numeric: tabular-nums; }
.dot { display: inline-block; width: 10px; height: 10px; border-radius: 3px; margin-right: 6px; }
.reason { margin-top: 8px; overflow-wrap: anywhere; }
"""


def _dot(status: Status) -> str:
    return f'<span class="dot" style="background:{STATUS_COLOURS[status]}"></span>'


def _tile(name: str, label: str, figure: str) -> str:
    return f'<div class="tile"><span class="muted">{label}</span><b id="{name}">{figure}</b></div>'


def heading(title: str, name: str) -> str:
    return f"<h1>{escape(title or name)}</h1>"


def notice(text: str) -> str:
    return f'<div class="muted">{escape(text)}</div>'


def summary(standing: Standing, name: str) -> str:
    live = standing.live
    colour = _PHASE_COLOURS[standing.phase]
    line = [
        f'<span class="phase" style="background:{colour}">{standing.phase}</span>',
        f"<span>{escape(standing.explanation)}</span>",
        f'<span class="muted">{escape(name)}</span>',
    ]
    if live and live.dashboard and live.dashboard.startswith(("http://", "https://")):
        line.append(f'<a href="{escape(live.dashboard)}" target="_blank">Dask dashboard</a>')
    rate = left = "&ndash;"
    if live and standing.phase == "running" and live.cells_per_second and live.seconds_left:
        rate = f"{live.cells_per_second:{',.0f' if live.cells_per_second > 100 else '.3g'}}"
        left = duration(live.seconds_left)
    pace = _tile("rate", "cells a second", rate) + _tile("left", "time left", left)
    more = " or more" if standing.phase == "running" else ""  # reasons lag behind the counts
    cells = counts(standing.counts, standing.reasons, pace, more)
    return f'<div class="line">{"".join(line)}</div>{cells}'


def counts(
    cells: Sequence[int], reasons: Mapping[tuple[Status, str], int], pace: str = "", more: str = ""
) -> str:
    """The cells by status, and the commonest reasons. `pace` is further tiles."""
    bar = (f'<div style="flex:{cells[s]};background:{STATUS_COLOURS[s]}"></div>' for s in _ORDER)
    tiles = [_tile(s.word, _dot(s) + s.word, f"{cells[s]:,}") for s in _ORDER]
    lines = [
        f'<div class="reason">{_dot(status)}<b>{count:,}{more} {status.word}</b>: '
        f"{escape(plain(text))}</div>"
        for (status, text), count in list(reasons.items())[:_MOST_REASONS]
    ]
    if len(reasons) > _MOST_REASONS:
        lines.append(notice(f"and {len(reasons) - _MOST_REASONS:,} more: see sweep info --json"))
    return (
        f'<div class="bar">{"".join(bar)}</div>'
        f'<div class="tiles">{"".join(tiles)}{pace}</div>{"".join(lines)}'
    )
