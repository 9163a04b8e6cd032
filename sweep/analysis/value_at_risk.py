"""Value at risk and expected shortfall, from the samples of a book; and how they have fared."""

import itertools
import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.model.arrays import Bools, Floats
from store.schema import REALISED, Doubt, Status
from store.source import Readable
from sweep.analysis.backtest import Backtest
from sweep.analysis.parts import Part, Trust, fixed_text, worst
from sweep.analysis.selection import MOST_READ, Pairs, Selection
from sweep.analysis.subtotals import labels_of
from sweep.book.terms import TRADE, label_name
from sweep.errors import BadInputError
from sweep.market.markets import DATE, NAME
from sweep.messages.words import counted, listed, ordinal, shown, suggestion
from sweep.scenario.dimensions import HISTORY, SAMPLE, SAMPLE_DATE, labelled_today

USUAL_LEVEL = Decimal("0.99")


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
    #: The subtotals of which no trade has a value, so that their share of 0 means nothing.
    unvalued: frozenset[str] = frozenset()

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
    def trust(self) -> Trust:
        """How far the value at risk, the shortfall and its shares can be trusted.

        Every sample has a say in which ones make the tail. But a name that was not moved matters
        only in the tail, since it is counted beside the result.
        """
        is_in_tail = np.arange(len(self.losses)) < self.tail
        return Trust.of(self.status, np.where(is_in_tail, self.doubt, _but_unmoved(self.doubt)))

    def trust_in_loss(self, place: int) -> Trust:
        return Trust.of(self.status[[place]], self.doubt[[place]])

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
        """Return the value at risk, the expected shortfall and their details, for a report."""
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


def _but_unmoved(doubt: NDArray[np.uint8]) -> NDArray[np.uint8]:
    return np.asarray(doubt & ~np.uint8(Doubt.UNMOVED))


def percent(level: Decimal) -> str:
    return f"{(100 * level).normalize():f}%"


def tail_of(samples: int, level: Decimal) -> int:
    return math.ceil(samples * (1 - level))


def level_of(given: object) -> Decimal:
    """Read 0.99 or "99%" as an exact decimal, since 1 - 0.99 is just over 0.01 in binary."""
    text = str(given).strip()
    try:
        level = Decimal(text.rstrip("%")) / (100 if text.endswith("%") else 1)
        if 0 < level < 1:
            return level
    except InvalidOperation:
        pass
    raise BadInputError(f"--level: {shown(given)} must be above 0 and below 1; write 0.99 for 99%")


def lacks(cube: Readable) -> str | None:
    """Return why a cube has no value at risk and how to cure that, or None if it has one."""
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
        """Keep the selection's samples, trades and days, add today's sample, and fix other axes."""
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
        """Read a variable on these days. A realised profit is read in today's sample alone."""
        selection = (
            self.selection
            if self.date is None
            else self.selection.keeping(self.date, np.array(days))
        )
        if name == REALISED:
            selection = selection.fixing(self.sample, selection.positions[self.sample][self.base])
        return replace(selection, names=(name,)).read(25 * MOST_READ)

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
    return next(coordinate.values for coordinate in part.coordinates if coordinate.name == name)


def _warnings(
    part: Part, book: _Book, is_counted: Bools, level: Decimal, samples: int
) -> list[str]:
    """Return the reasons to doubt a value at risk. `is_counted` marks the trades that are in it."""
    warnings = []
    trades = part.axes[book.trade].values
    if not is_counted.all():
        lacking = [trades[k] for k in np.flatnonzero(~is_counted).tolist()]
        warnings.append(
            f"{counted(len(lacking), 'trade')} with no value that day left out: "
            f"{listed(lacking, 5)}"
        )
    if imprecise := int((part.status == Status.IMPRECISE).sum()):
        warnings.append(f"it rests on {counted(imprecise, 'imprecise cell')}")
    if doubts := Doubt(int(np.bitwise_or.reduce(part.doubt, None))) & ~Doubt.UNMOVED:
        warnings.append(
            f"it rests on market data that is in doubt ({doubts.word}); see `sweep market`"
        )
    if samples * (1 - level) < 1:
        warnings.append(
            f"{samples:,} samples are too few for this level, so it is just the worst loss"
        )
    return warnings


def _subtotals(cube: Readable, part: Part, by: Sequence[str]) -> tuple[tuple[str, ...], list[str]]:
    """Return the labels to add trades up by, and the subtotal that each trade belongs to."""
    known = labels_of(cube)
    by = tuple(dict.fromkeys(map(label_name, by))) or (NAME if NAME in known else "currency",)
    for label in (label for label in by if label not in (*known, TRADE)):
        raise BadInputError(
            f"{cube.name}: --by: the trades have no {shown(label)}; {suggestion(label, known)}"
        )
    trades = next(axis.values for axis in part.axes if axis.name == TRADE)
    columns = [trades if label == TRADE else _along(part, label) for label in by]
    return by, [", ".join(map(str, values)) for values in zip(*columns, strict=True)]


def risk(cube: Readable, level: Decimal, by: Sequence[str] = (), chosen: Pairs = ()) -> Risk:
    if reason := lacks(cube):
        raise BadInputError(f"{cube.name}: {reason}")
    return risk_of(Selection.of(cube, ["value"], chosen), level, by)


def risk_of(selection: Selection, level: Decimal = USUAL_LEVEL, by: Sequence[str] = ()) -> Risk:
    """Return a book's risk on the last day that is chosen, with a backtest over all of them."""
    cube = selection.cube
    book = _Book(Selection(cube, selection.positions, ("value",)))
    design = json.loads(cube.attributes.get("samples", "{}"))
    part = book.read(book.days[-1:])
    (trade_losses,), (is_counted,) = book.losses(part)  # by sample and trade; by trade
    losses = trade_losses.sum(axis=1)
    labels = _sample_labels(part, book)
    if np.isnan(losses).any() or not is_counted.any() or not labels:
        lacking = listed([labels[k] for k in np.flatnonzero(np.isnan(losses))], 4) or "any sample"
        is_finished = np.all(part.status != Status.PENDING)
        cure = "`sweep info` says why" if is_finished else "finish the run"
        raise BadInputError(
            f"{cube.name}: the book has no value in {lacking}, and no sample is dropped; {cure}"
        )

    worst_first = np.argsort(-losses, kind="stable")
    tail = worst_first[: tail_of(len(losses), level)]
    by, subtotals = _subtotals(cube, part, by)
    status, doubt = book.flags(part, is_counted)
    horizon = design["horizon"] if design.get("design") == HISTORY else None
    return Risk(
        level=level,
        units=cube.variables["value"].units,
        held=fixed_text([axis for axis in part.axes if axis.name not in (SAMPLE, TRADE)]),
        horizon=horizon,
        labels=[labels[k] for k in worst_first],
        losses=losses[worst_first] + 0.0,  # which turns -0.0 into 0.0
        status=status[worst_first],
        doubt=doubt[worst_first],
        by=by,
        shares=_shares_of_shortfall(trade_losses[tail], subtotals),
        unmoved=_count_unmoved(cube, part, book, is_counted),
        warnings=_warnings(part, book, is_counted, level, len(losses)),
        backtest=_backtest(cube, book, level) if horizon == 1 else None,
        unvalued=frozenset(subtotals) - {*itertools.compress(subtotals, is_counted)},
    )


def _sample_labels(part: Part, book: _Book) -> list[str]:
    """Return a label for each sample but the base. A past change is labelled by its day."""
    labels = [str(label) for label in part.axes[book.sample].values]
    if any(coordinate.name == SAMPLE_DATE for coordinate in part.coordinates):
        days = _along(part, SAMPLE_DATE).ravel()
        labels = [day or f"lag {lag}" for day, lag in zip(days, labels, strict=True)]
    del labels[book.base]
    return labels


def _shares_of_shortfall(tail_losses: Floats, subtotals: Sequence[str]) -> dict[str, float]:
    """Return each subtotal's mean loss in the tail, the largest first.

    `tail_losses` is by sample and trade, and `subtotals` names the subtotal of each trade.
    """
    shares = dict.fromkeys(subtotals, 0.0)
    for subtotal, mean_loss in zip(subtotals, tail_losses.mean(axis=0).tolist(), strict=True):
        shares[subtotal] += mean_loss
    return dict(sorted(shares.items(), key=lambda share: -share[1]))


def _count_unmoved(cube: Readable, part: Part, book: _Book, is_counted: Bools) -> int:
    """Count the pairs of a sample and a name in which the name's market could not be moved."""
    is_unmoved = (book.arranged(part.doubt)[0] & Doubt.UNMOVED) > 0  # by sample and trade
    is_unmoved &= is_counted
    if NAME not in labels_of(cube):
        return int(is_unmoved.any(axis=1).sum())
    names = np.array(_subtotals(cube, part, ())[1])
    return sum(int(is_unmoved[:, names == name].any(axis=1).sum()) for name in np.unique(names))


def _backtest(cube: Readable, book: _Book, level: Decimal) -> Backtest | None:
    """Compare each day's realised loss with the value at risk of the day before it.

    A day counts if the one before it in the files is in the cube, with a loss in every sample.
    """
    if book.date is None or REALISED not in cube.variables:
        return None
    dates = cube.axes[book.date].values
    value_at_risk: dict[str, float] = {}
    realised_loss: dict[str, float] = {}
    incomplete: list[str] = []
    trust_in_limit: dict[str, Trust] = {}
    trust_in_loss: dict[str, Trust] = {}
    days_at_once = max(MOST_READ * len(book.days) // math.prod(book.selection.shape), 1)
    for start in range(0, len(book.days), days_at_once):
        days = book.days[start : start + days_at_once]
        labels = [str(dates[day]) for day in days]
        part = book.read(days)
        limits, is_incomplete = _value_at_risk_by_day(book, part, level)
        for day, trusts in zip(labels, _trust_by_day(book, part), strict=True):
            trust_in_limit[day], trust_in_loss[day] = trusts
        losses = -book.arranged(book.read(days, REALISED).values[0]).sum(axis=(1, 2))
        value_at_risk.update(zip(labels, limits.tolist(), strict=True))
        realised_loss.update(zip(labels, losses.tolist(), strict=True))
        incomplete += itertools.compress(labels, is_incomplete)

    days_in_files = json.loads(cube.attributes["history"])["dates"]
    day_before = {day: previous for previous, day in itertools.pairwise(days_in_files)}
    previous_limit = {day: value_at_risk.get(day_before[day], math.nan) for day in day_before}
    tested = [
        day
        for day, loss in realised_loss.items()
        if math.isfinite(loss) and math.isfinite(previous_limit.get(day, math.nan))
    ]
    if not tested:
        return None
    of_losses = {day: trust_in_loss[day] for day in tested}
    of_limits = {day: trust_in_limit[day_before[day]] for day in tested}
    return Backtest(
        tested,
        np.array([realised_loss[day] for day in tested]),
        np.array([previous_limit[day] for day in tested]),
        level,
        incomplete=[day for day in incomplete if day in tested],
        suspect_losses={day: trust for day, trust in of_losses.items() if not trust.is_full},
        suspect_limits={day: trust for day, trust in of_limits.items() if not trust.is_full},
    )


def _trust_by_day(book: _Book, part: Part) -> Iterator[tuple[Trust, Trust]]:
    """Yield how far each day's value at risk, and its realised loss, can be trusted.

    The realised loss rests on the markets of that day and of the day before, as the change of lag 1
    does. Missing values and moves are left out here, since a backtest lists those by themselves.
    """
    lags = part.axes[book.sample].values
    of_the_day = [book.base, lags.index("1")] if "1" in lags else [book.base]
    is_imprecise = book.arranged(part.status) == Status.IMPRECISE
    statuses = np.where(is_imprecise, Status.IMPRECISE, Status.OK).astype(np.uint8)
    doubts = _but_unmoved(book.arranged(part.doubt))
    for status, doubt in zip(statuses, doubts, strict=True):  # by sample and trade
        yield Trust.of(status, doubt), Trust.of(status[book.base], doubt[of_the_day])


def _value_at_risk_by_day(book: _Book, part: Part, level: Decimal) -> tuple[Floats, Bools]:
    """Return each day's value at risk, and whether some trade lacks its value or change that day.

    The value at risk is NaN on a day when some sample has no loss.
    """
    trade_losses, is_counted = book.losses(part)  # by day, sample and trade; by day and trade
    is_lacking = ~is_counted
    lags = part.axes[book.sample].values
    if "1" in lags:  # the change of lag 1 is the day's own
        is_lacking |= (book.arranged(part.doubt)[:, lags.index("1")] & Doubt.UNMOVED) > 0
    losses = np.sort(trade_losses.sum(axis=2), axis=1)
    has_every_sample = np.isfinite(losses).all(axis=1) & is_counted.any(axis=1)
    least_in_tail = losses[:, -tail_of(losses.shape[1], level)]
    return np.where(has_every_sample, least_in_tail, np.nan), np.asarray(is_lacking.any(axis=1))
