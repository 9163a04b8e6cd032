"""Value at risk and expected shortfall, from the samples of a book; and how they have fared."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.model.arrays import Bools, Floats
from store.schema import REALISED, Doubt, Status
from store.source import Readable
from sweep.analysis.parts import Part, fixed_text, worst
from sweep.analysis.selection import MOST_READ, Pairs, Selection
from sweep.analysis.subtotals import labels_of
from sweep.book.terms import TRADE, label_name
from sweep.errors import BadInputError
from sweep.market.markets import DATE, NAME
from sweep.messages.words import counted, listed, ordinal, shown, suggestion
from sweep.scenario.dimensions import HISTORY, SAMPLE, SAMPLE_DATE, labelled_today

USUAL_LEVEL = Decimal("0.99")
#: Basel's zones end where so few exceptions, or fewer, become this likely.
_ZONES = {"green": 0.95, "amber": 0.9999, "red": math.inf}
#: The zone is that of the last so many days. With too few days it says little, and is not shown.
_ZONE_DAYS = 250
_FEWEST_ZONE_DAYS = 100


@dataclass(frozen=True)
class Backtest:
    """Each day's realised loss, beside the value at risk of the day before."""

    dates: list[str]
    losses: Floats
    limits: Floats
    level: Decimal
    #: The days whose realised loss lacks the move of a name, a curve or an exchange rate.
    incomplete: Sequence[str] = ()

    @property
    def is_exception(self) -> Bools:
        return self.losses > self.limits

    @property
    def exceptions(self) -> int:
        return int(self.is_exception.sum())

    @property
    def expected(self) -> float:
        return float(len(self.dates) * (1 - self.level))

    @property
    def zone_days(self) -> int:
        return min(len(self.dates), _ZONE_DAYS)

    @property
    def zone_exceptions(self) -> int:
        return int(self.is_exception[-_ZONE_DAYS:].sum())

    @property
    def zone(self) -> str:
        """Return Basel's colour for the last 250 days, or for all days if there are fewer."""
        from scipy.stats import binom

        if not self.zone_exceptions:
            return "green"
        likelihood = binom.cdf(self.zone_exceptions, self.zone_days, float(1 - self.level))
        return next(zone for zone, end in _ZONES.items() if likelihood < end)

    @property
    def verdict(self) -> str:
        seen = f"{counted(self.exceptions, 'exception')} in {counted(len(self.dates), 'day')}"
        verdict = f"{seen}, where {self.expected:.3g} are expected"
        if self.zone_days < _FEWEST_ZONE_DAYS:
            verdict += f": too few days for Basel's zone, which needs {_FEWEST_ZONE_DAYS}"
        elif self.zone_days < len(self.dates):
            verdict += f"; {self.zone_exceptions} in the last {self.zone_days} days: {self.zone}"
        else:
            verdict += f": {self.zone}"
        if self.incomplete:
            days = f"{counted(len(self.incomplete), 'day')} ({listed(self.incomplete, 3)})"
            verdict += f", but a move is missing on {days}, which may hide more"
        return verdict

    @property
    def kupiec(self) -> tuple[float, float]:
        """The likelihood ratio of the share of exceptions, and its p-value."""
        days = len(self.dates)
        outcomes = (self.exceptions, self.expected), (days - self.exceptions, days - self.expected)
        ratio = max(2 * sum(seen * math.log(seen / due) for seen, due in outcomes if seen), 0.0)
        return ratio, math.erfc(math.sqrt(ratio / 2))

    def to_json(self) -> dict[str, Any]:
        statistic, p_value = self.kupiec
        return {
            "days": len(self.dates),
            "exceptions": self.exceptions,
            "expected_exceptions": self.expected,
            "exception_dates": [self.dates[k] for k in np.flatnonzero(self.is_exception)],
            "incomplete_dates": list(self.incomplete),
            "zone": self.zone,
            "zone_days": self.zone_days,
            "zone_exceptions": self.zone_exceptions,
            "kupiec_statistic": statistic,
            "kupiec_p_value": p_value,
        }


@dataclass(frozen=True)
class Risk:
    level: Decimal
    units: str
    #: The axes that are held, in words; and the days of a change, if the samples are past ones.
    held: str
    horizon: int | None
    #: Of every sample but the base, from the largest loss down.
    labels: list[str]
    losses: Floats
    #: The worst status behind each loss, and its doubts.
    status: NDArray[np.uint8]
    doubt: NDArray[np.uint8]
    #: The labels that the trades are added up by, and each subtotal's part of the shortfall.
    by: tuple[str, ...]
    shares: dict[str, float]
    #: How many name-days keep today's quotes.
    unmoved: int
    warnings: list[str]
    backtest: Backtest | None = None

    @property
    def tail(self) -> int:
        return tail_of(len(self.losses), self.level)

    @property
    def value_at_risk(self) -> float:
        return float(self.losses[self.tail - 1])

    @property
    def expected_shortfall(self) -> float:
        return float(self.losses[: self.tail].mean())

    @property
    def basis(self) -> str:
        """What the figures are taken over."""
        if self.horizon is None:
            return counted(len(self.losses), "sample")
        return f"{counted(len(self.losses), 'past change')} of {counted(self.horizon, 'day')}"

    @property
    def meanings(self) -> tuple[str, str]:
        """Those of the value at risk and of the expected shortfall."""
        if self.tail == 1:
            return "the largest loss", "that same loss"
        return f"the {ordinal(self.tail)} largest loss", f"the mean of the {self.tail} largest"

    def worst(self) -> dict[str, float]:
        count = max(self.tail, 5)
        return dict(zip(self.labels[:count], self.losses[:count].tolist(), strict=True))

    def to_json(self) -> dict[str, Any]:
        return {
            "value_at_risk": self.value_at_risk,
            "expected_shortfall": self.expected_shortfall,
            "level": float(self.level),
            "units": self.units,
            "at": self.held,
            "horizon": self.horizon,
            "samples": len(self.losses),
            "tail": self.tail,
            "worst": [{"sample": label, "loss": loss} for label, loss in self.worst().items()],
            "by": self.by,
            "shares": self.shares,
            "unmoved": self.unmoved,
            "backtest": self.backtest and self.backtest.to_json(),
            "warnings": self.warnings,
        }


def percent(level: Decimal) -> str:
    return f"{(100 * level).normalize():f}%"


def tail_of(samples: int, level: Decimal) -> int:
    return math.ceil(samples * (1 - level))


def level_of(given: object) -> Decimal:
    """Exactly as it is written, since 1 - 0.99 is just over 0.01 in binary."""
    text = str(given).strip()
    try:
        level = Decimal(text.rstrip("%")) / (100 if text.endswith("%") else 1)
        if 0 < level < 1:
            return level
    except InvalidOperation:
        pass
    raise BadInputError(f"--level: {shown(given)} must be above 0 and below 1; write 0.99 for 99%")


def lacks(cube: Readable) -> str | None:
    """Why a cube has no value at risk, and the cure."""
    axes = {axis.name: axis for axis in cube.axes}
    if TRADE not in axes or SAMPLE not in axes:
        return "value at risk needs a [book] and samples; run with [samples] history = 250"
    if "value" not in cube.variables:
        return 'it has no value; add "value" to variables in the scenario, and run it again'
    if labelled_today(axes[SAMPLE].values) is None or len(axes[SAMPLE]) < 2:
        return "a loss is measured from the sample today, or base; add that row to the samples"
    return None


class _Book:
    """The values of the chosen trades and samples, with every other axis but the date held."""

    def __init__(self, selection: Selection) -> None:
        cube = selection.cube
        names = [axis.name for axis in cube.axes]
        self.sample, self.trade = names.index(SAMPLE), names.index(TRADE)
        self.date = names.index(DATE) if DATE in names else None
        for d in (d for d in selection.free if d not in (self.sample, self.trade, self.date)):
            selection = selection.fixing(d, selection.usual(d))
        base = labelled_today(cube.axes[self.sample].values)
        samples = np.union1d(selection.positions[self.sample], [base or 0])
        self.selection = selection.keeping(self.sample, samples)
        self.base = samples.tolist().index(base)
        self.days = [0] if self.date is None else selection.positions[self.date].tolist()

    def read(self, days: Sequence[int], name: str = "value") -> Part:
        own = (
            self.selection
            if self.date is None
            else self.selection.keeping(self.date, np.array(days))
        )
        if name == REALISED:
            own = own.fixing(self.sample, own.positions[self.sample][self.base])
        return replace(own, names=(name,)).read(25 * MOST_READ)

    def arranged(self, array: Any) -> Any:
        """[day, sample, trade]"""
        moved = np.moveaxis(array, (self.sample, self.trade), (-2, -1))
        return moved.reshape(-1, *moved.shape[-2:])

    def losses(self, part: Part) -> tuple[Floats, Bools]:
        """[day, sample, trade], and which trades count [day, trade]: those valued in the base."""
        values, status = self.arranged(part.values[0]), self.arranged(part.status)
        counts = status[:, self.base] != Status.INVALID
        losses = np.where(counts[:, None], values[:, self.base, None] - values, 0.0)
        return np.delete(losses, self.base, axis=1), counts

    def flags(self, part: Part, counts: Bools) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
        """The status and the doubt of one day's total losses."""
        status = worst(self.arranged(part.status)[0][:, counts], 1)
        doubt = np.bitwise_or.reduce(self.arranged(part.doubt)[0][:, counts], 1)
        if status[self.base] != Status.OK:
            status[:] = status[self.base]
        return np.delete(status, self.base), np.delete(doubt | doubt[self.base], self.base)


def _along(part: Part, name: str) -> Any:
    return next(each.values for each in part.coordinates if each.name == name)


def _warnings(part: Part, book: _Book, counts: Bools, level: Decimal, samples: int) -> list[str]:
    found, trades = [], part.axes[book.trade].values
    if not counts.all():
        lacking = [trades[k] for k in np.flatnonzero(~counts).tolist()]
        found.append(
            f"{counted(len(lacking), 'trade')} with no value that day left out: "
            f"{listed(lacking, 5)}"
        )
    if imprecise := int((part.status == Status.IMPRECISE).sum()):
        found.append(f"it rests on {counted(imprecise, 'imprecise cell')}")
    if doubts := Doubt(int(np.bitwise_or.reduce(part.doubt, None))) & ~Doubt.UNMOVED:
        found.append(
            f"it rests on market data that is in doubt ({doubts.word}); see `sweep market`"
        )
    if samples * (1 - level) < 1:
        found.append(
            f"{samples:,} samples are too few for this level, so it is just the worst loss"
        )
    return found


def _subtotals(cube: Readable, part: Part, by: Sequence[str]) -> tuple[tuple[str, ...], list[str]]:
    """The labels, and each trade's subtotal."""
    known = labels_of(cube)
    by = tuple(dict.fromkeys(map(label_name, by))) or (NAME if NAME in known else "currency",)
    for label in (label for label in by if label not in (*known, TRADE)):
        raise BadInputError(
            f"{cube.name}: --by: the trades have no {shown(label)}; {suggestion(label, known)}"
        )
    trades = next(axis.values for axis in part.axes if axis.name == TRADE)
    columns = [trades if label == TRADE else _along(part, label) for label in by]
    return by, [", ".join(map(str, own)) for own in zip(*columns, strict=True)]


def risk(cube: Readable, level: Decimal, by: Sequence[str] = (), chosen: Pairs = ()) -> Risk:
    if reason := lacks(cube):
        raise BadInputError(f"{cube.name}: {reason}")
    return risk_of(Selection.of(cube, ["value"], chosen), level, by)


def risk_of(selection: Selection, level: Decimal = USUAL_LEVEL, by: Sequence[str] = ()) -> Risk:
    """On the last day that is chosen, with a backtest over all of them."""
    cube = selection.cube
    book, design = (
        _Book(Selection(cube, selection.positions, ("value",))),
        json.loads(cube.attributes.get("samples", "{}")),
    )
    part = book.read(book.days[-1:])
    (by_trade,), (counts,) = book.losses(part)
    labels = [str(label) for label in part.axes[book.sample].values]
    if any(each.name == SAMPLE_DATE for each in part.coordinates):
        labels = [
            day or f"lag {lag}"
            for day, lag in zip(_along(part, SAMPLE_DATE).ravel(), labels, strict=True)
        ]
    del labels[book.base]
    if np.isnan(totals := by_trade.sum(axis=1)).any() or not counts.any() or not labels:
        lacking = listed([labels[k] for k in np.flatnonzero(np.isnan(totals))], 4) or "any sample"
        cure = (
            "`sweep info` says why" if np.all(part.status != Status.PENDING) else "finish the run"
        )
        raise BadInputError(
            f"{cube.name}: the book has no value in {lacking}, and no sample is dropped; {cure}"
        )
    order = np.argsort(-totals, kind="stable")
    by, groups = _subtotals(cube, part, by)
    shares = dict.fromkeys(groups, 0.0)
    for group, share in zip(
        groups, by_trade[order[: tail_of(len(order), level)]].mean(axis=0).tolist(), strict=True
    ):
        shares[group] += share
    is_unmoved = (book.arranged(part.doubt)[0] & Doubt.UNMOVED) > 0
    names = (
        np.array(_subtotals(cube, part, ())[1])
        if NAME in labels_of(cube)
        else np.zeros(len(groups))
    )
    status, doubt = book.flags(part, counts)
    is_history = design.get("design") == HISTORY
    return Risk(
        level=level,
        units=cube.variables["value"].units,
        held=fixed_text([axis for axis in part.axes if axis.name not in (SAMPLE, TRADE)]),
        horizon=design["horizon"] if is_history else None,
        labels=[labels[k] for k in order],
        losses=totals[order] + 0.0,
        status=status[order],
        doubt=doubt[order],
        by=by,
        shares=dict(sorted(shares.items(), key=lambda each: -each[1])),
        unmoved=sum(
            int(is_unmoved[:, names == name].any(axis=1).sum()) for name in np.unique(names)
        ),
        warnings=_warnings(part, book, counts, level, len(order)),
        backtest=_backtest(cube, book, level) if is_history and design["horizon"] == 1 else None,
    )


def _backtest(cube: Readable, book: _Book, level: Decimal) -> Backtest | None:
    """Over the days whose previous one in the files is in the cube, and has a whole window."""
    if book.date is None or REALISED not in cube.variables:
        return None
    every = json.loads(cube.attributes["history"])["dates"]
    previous, dates = dict(zip(every[1:], every, strict=False)), cube.axes[book.date].values
    step = max(MOST_READ * len(book.days) // math.prod(book.selection.shape), 1)
    limits, losses, incomplete = dict[str, float](), dict[str, float](), list[str]()
    for days in (book.days[start : start + step] for start in range(0, len(book.days), step)):
        by_trade, counts = book.losses(part := book.read(days))
        lacks = ~counts
        if "1" in (lags := part.axes[book.sample].values):  # that change is the day's own
            lacks |= (book.arranged(part.doubt)[:, lags.index("1")] & Doubt.UNMOVED) > 0
        incomplete += (str(dates[day]) for day in np.array(days)[lacks.any(axis=1)])
        totals = np.sort(by_trade.sum(axis=2), axis=1)
        is_whole = np.isfinite(totals).all(axis=1) & counts.any(axis=1)
        at_risk = np.where(is_whole, totals[:, -tail_of(totals.shape[1], level)], np.nan)
        realised = -book.arranged(book.read(days, REALISED).values[0]).sum(axis=(1, 2))
        limits |= {str(dates[day]): own for day, own in zip(days, at_risk.tolist(), strict=True)}
        losses |= {str(dates[day]): own for day, own in zip(days, realised.tolist(), strict=True)}
    pairs = {
        day: (loss, limits.get(previous.get(day, ""), math.nan)) for day, loss in losses.items()
    }
    pairs = {day: pair for day, pair in pairs.items() if np.isfinite(pair).all()}
    if not pairs:
        return None
    realised, at_risk = np.array(list(pairs.values())).T
    return Backtest(
        list(pairs), realised, at_risk, level, [day for day in incomplete if day in pairs]
    )
