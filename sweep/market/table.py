"""Read the tables that [market] names, as the market of one name on one day."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from sweep.market import conventions, fx, quotes
from sweep.market.curves import CURVE_OPTIONS, read_curve
from sweep.market.data import MarketData, Pillars, Quoted
from sweep.market.reading import Reading
from sweep.market.settings import terms_of
from sweep.messages.problems import Problems, RefusalError
from sweep.tables import layout
from sweep.tables.columns import SIDES
from sweep.tables.layout import Request
from sweep.tables.sheets import Source


def read_market(
    table: Mapping[str, Any], settings: Mapping[str, Any], folder: Path, problems: Problems
) -> MarketData | None:
    before = len(problems.found)
    codes = {side: settings.get(side) for side in SIDES}
    today = settings.get("trade_date")

    def opened(key: str, sides: Sequence[str], *options: str) -> tuple[Source, Request]:
        name = f"{problems.source}: [market] {key}"
        source = Source.of(table[key], folder, name, (*layout.OPTIONS, *options))
        wanted, known = {side: codes[side] for side in sides}, tuple(filter(None, codes.values()))
        return source, Request(wanted, known, today, table.get("select", {}), problems.notes)

    marks = None
    if "quotes" in table:
        with problems.at("[market] quotes"):
            marks = quotes.Quotes(*opened("quotes", SIDES), terms_of(settings))
            codes |= marks.codes
    if today is None and (marks or "quotes" not in table):
        with problems.at("[market] trade_date"):
            if not (marks and marks.day):
                raise RefusalError("it is missing; add one, as in trade_date = 2012-05-04")
            today = conventions.require_trade_date(marks.day)
    if today is None:
        return None

    roll = settings.get("roll", conventions.roll_on(today))
    readings: dict[str, Reading] = {}
    curves: dict[str, Pillars] = {}
    former: dict[str, Pillars] = {}
    quoted: tuple[Quoted, ...] = ()
    if marks:
        with problems.at("[market] quotes"):
            quoted, readings["quotes"] = marks.read(today, roll)
    for side in SIDES:
        if (key := f"{side}_curve") in table:
            with problems.at(f"[market] {key}"):
                curve = read_curve(*opened(key, [side], *CURVE_OPTIONS), today)
                curves[side], former[key], readings[key] = curve
    end, rate = settings.get("maturity_date"), None
    if "fx" in table:
        with problems.at("[market] fx"):
            rate = fx.exchange_rate(table["fx"], codes["domestic"], codes["foreign"])
    market = MarketData(
        today,
        end,
        quoted,
        curves.get("domestic"),
        curves.get("foreign"),
        roll,
        codes["domestic"],
        codes["foreign"],
        readings,
        rate,
        tuple(marks.recoveries("domestic") if marks else ()),
        settings.get("quote_recovery", MarketData.quote_recovery),
        settings.get("quote_coupon_bp", MarketData.quote_coupon_bp),
        former_curves=former,
        run_out=tuple(marks.run_out if marks else ()),
    )
    return market if len(problems.found) == before else None
