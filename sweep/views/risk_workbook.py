"""Value at risk and its backtest as an Excel workbook."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from store.schema import Doubt, Status
from sweep.analysis.backtest import Backtest
from sweep.analysis.parts import Trust
from sweep.analysis.value_at_risk import Risk, percent
from sweep.views.facts import Facts
from sweep.views.sheets import Sheets

_MONEY, _PERCENT, _COUNT = "#,##0.00", "0.0%", "0"


@dataclass(frozen=True)
class _Number:
    value: float
    trust: Trust
    format: str = _MONEY


Row = Sequence[str | date | _Number]


def _write(sheets: Sheets, name: str, headings: Sequence[str], rows: Iterable[Row]) -> None:
    """Write a sheet of rows. Each ends in the worst status and the doubts of its numbers."""
    sheet = sheets.sheet(name, [*headings, "status", "doubt"], frozen_columns=1)
    sheet.set_column(0, 0, 26)
    if "meaning" in headings:
        sheet.set_column(headings.index("meaning"), headings.index("meaning"), 70)
    for row, entries in enumerate(rows, 1):
        trusts = [entry.trust for entry in entries if isinstance(entry, _Number)]
        trust = Trust.of_all(trusts)
        words = [trust.status.word, Doubt(trust.doubt).word] if trusts else []
        for column, entry in enumerate([*entries, *words]):
            if isinstance(entry, _Number):
                flags = entry.trust.status, entry.trust.doubt
                sheets.figure(sheet, row, column, entry.value, *flags, entry.format)
            else:
                sheets.put(sheet, row, column, entry)


def _summary(risk: Risk) -> Iterator[Row]:
    of_limit, of_shortfall = risk.meanings
    heading = f"value at risk, {percent(risk.level)}"
    yield heading, _Number(risk.value_at_risk, risk.trust), f"{of_limit} in {risk.basis}"
    yield "expected shortfall", _Number(risk.expected_shortfall, risk.trust), of_shortfall
    if test := risk.backtest:
        yield "exceptions", _Number(test.exceptions, test.trust, _COUNT), test.verdict
    for warning in risk.warnings:
        yield "warning", "", warning


def _losses(risk: Risk) -> Iterator[Row]:
    for k, label in enumerate(risk.labels):
        is_day = risk.horizon is not None and re.fullmatch(r"\d{4}-\d\d-\d\d", label)
        loss = _Number(risk.losses[k], risk.trust_in_loss(k))
        yield date.fromisoformat(label) if is_day else label, loss, "yes" if k < risk.tail else "no"


def _shares(risk: Risk) -> Iterator[Row]:
    total = risk.expected_shortfall
    for label, share in risk.shares.items():
        fraction = _Number(share / total, risk.trust, _PERCENT) if total else ""
        if label in risk.unvalued:
            yield label, _Number(math.nan, Trust(Status.INVALID)), ""
        else:
            yield label, _Number(share, risk.trust), fraction


def _days(test: Backtest) -> Iterator[Row]:
    for k, day in enumerate(test.dates):
        trust_in_loss, trust_in_limit = test.trust_on(day)
        yield (
            date.fromisoformat(day),
            _Number(test.losses[k], trust_in_loss),
            _Number(test.limits[k], trust_in_limit),
            "yes" if test.is_exception[k] else "no",
            "yes" if day in test.incomplete else "no",
        )


def write(risk: Risk, path: Path, about: Facts) -> None:
    """Write the summary, every sample's loss, the shares, any backtest, and the facts `about`."""
    sheets, unit = Sheets(path), f"[{risk.units}]"
    _write(sheets, "summary", ["measure", f"amount {unit}", "meaning"], _summary(risk))
    _write(sheets, "losses", ["sample", f"loss {unit}", "in the tail"], _losses(risk))
    headings = [", ".join(risk.by), f"share of the shortfall {unit}", "share"]
    _write(sheets, "shares", headings, _shares(risk))
    facts = [("at", risk.held)] if risk.held else []
    if risk.unmoved:
        facts.append(("name-days not moved", f"{risk.unmoved:,}"))
    if test := risk.backtest:
        limit = f"value at risk of the day before {unit}"
        headings = ["date", f"realised loss {unit}", limit, "exception", "may lack a move"]
        _write(sheets, "backtest", headings, _days(test))
        facts += [("Basel's zone", test.zone_in_words), ("Kupiec's test", test.kupiec_in_words)]
    sheets.about([*facts, *about])
    sheets.close()
