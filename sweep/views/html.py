"""HTML from the templates beside this file. They escape all that they are given."""

import re
from collections.abc import Mapping
from functools import cache
from typing import Any

import jinja2
from markupsafe import Markup, escape

from store.schema import Status
from sweep.figures.palette import STATUS_COLOURS
from sweep.messages.words import shortened
from sweep.views.facts import reason_lines

_LONGEST_TEXT, _MOST_REASONS = 1000, 8
_ORDER = (Status.OK, Status.IMPRECISE, Status.INVALID, Status.FAILED, Status.PENDING)


def _harmless(value: Any) -> Any:
    is_text = isinstance(value, str) and not isinstance(value, Markup)
    return shortened(value, _LONGEST_TEXT) if is_text else value


def _with_whole_dates(text: str) -> Markup:
    """Return the text as HTML in which no line ends inside a date."""
    escaped = str(escape(_harmless(text)))
    return Markup(re.sub(r"\b\d{4}-\d\d-\d\d\b", r"<time>\g<0></time>", escaped))


@cache
def _templates() -> jinja2.Environment:
    """Return the Jinja environment, which escapes all text and refuses undefined names."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("sweep.views"),
        autoescape=True,
        finalize=_harmless,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["grouped"] = "{:,}".format
    templates.filters["whole_dates"] = _with_whole_dates
    templates.globals |= {"statuses": _ORDER, "status_colours": STATUS_COLOURS}
    return templates


def rendered(template: str, **facts: Any) -> str:
    return _templates().get_template(template).render(facts)


def part(macro: str, *facts: Any) -> str:
    """One of those that the page and the report share."""
    return str(getattr(_templates().get_template("parts.html").module, macro)(*facts))


def reasons(counts: Mapping[tuple[Status, str], int]) -> list[str]:
    return reason_lines(counts, _MOST_REASONS)
