"""The past days whose totals a run has changed, and the inputs that changed them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from store.cube import Cube
from store.schema import PNL, Status
from sweep.analysis.differences import inputs
from sweep.analysis.differences.pairing import Pairing, Side
from sweep.analysis.differences.totals import Total, Totals
from sweep.book.terms import TRADE, TRADED
from sweep.messages.words import listed
from sweep.scenario.record import recorded
from sweep.scenario.variables import is_money


@dataclass(frozen=True)
class Restatement:
    day: str
    #: Those of the book's totals that have changed. A cube with no book has none.
    totals: Sequence[Total]
    causes: Sequence[str]


def restatements(old: Cube, new: Cube) -> list[Restatement]:
    """Return each day of the old cube that the new one values otherwise, in order."""
    pairing = Pairing.of(old, new)
    before, after = recorded(old), recorded(new)
    shared_days = sorted(map(str, set(before.dates) & set(after.dates)))
    if not pairing.size or not shared_days:
        return []
    causes = _Causes(pairing, [str(day) for day in after.markets.days] if after.markets else [])
    if not (before.has_book and after.has_book):
        by_day = {day: causes.revised_on([day]) for day in shared_days}
        return [Restatement(day, (), revised) for day, revised in by_day.items() if revised]

    totals = Totals(pairing)
    changed: dict[str, list[Total]] = {}
    for name in _reported_variables(old, new):
        for total in totals.of(name):
            was_finished = total.old.status not in (Status.PENDING, Status.FAILED)
            if total.has_changed and was_finished:
                changed.setdefault(total.day or shared_days[-1], []).append(total)
    return [Restatement(day, changed[day], causes.of(day)) for day in sorted(changed)]


def _reported_variables(old: Cube, new: Cube) -> list[str]:
    """Return the profit and the value if both cubes have them, or else one other sum of money."""
    shared = [name for name in new.variables if name in old.variables]
    money = [name for name in shared if is_money(new.variables[name])]
    return [name for name in (PNL, "value") if name in money] or money[:1]


@dataclass(frozen=True)
class _Causes:
    """Says which inputs lie behind the change of a day."""

    pairing: Pairing
    #: All the days of the new cube's markets.
    days: Sequence[str]

    @cached_property
    def _revisions(self) -> list[inputs.Revision]:
        return inputs.market_revisions(self.pairing.old.cube, self.pairing.new.cube)

    @cached_property
    def _of_every_day(self) -> list[str]:
        """The parameters, settings, events and terms of trades that differ."""
        changed = inputs.changed_coordinates(self.pairing)
        of_trades = {
            each.name
            for side in (self.pairing.old, self.pairing.new)
            for each in side.cube.coordinates
            if each.dimensions == (TRADE,)
        }
        settings = inputs.changed_settings(self.pairing.old.cube, self.pairing.new.cube)
        return [*settings, *(line for name, line in changed.items() if name in of_trades)]

    def revised_on(self, days: Sequence[str]) -> list[str]:
        return [f"{each.what} on {each.day}" for each in self._revisions if each.day in days]

    def of(self, day: str) -> list[str]:
        """Return the causes of one day: its own data and the day before's, or else any earlier."""
        place = self.days.index(day)
        causes = self.revised_on(self.days[max(place - 1, 0) : place + 1])
        causes += self._unshared_trades(self.pairing.new, "new", day)
        causes += self._unshared_trades(self.pairing.old, "removed", day)
        causes += self._of_every_day
        return causes or self.revised_on(self.days[:place])[::-1] or ["the days in the files"]

    def _unshared_trades(self, side: Side, word: str, day: str) -> Iterator[str]:
        """Yield words for the trades that only one cube has, and that had been made by a day."""
        ids = side.unshared_labels.get(TRADE, [])
        axis = next(axis for axis in side.cube.axes if axis.name == TRADE)
        for coordinate in side.cube.coordinates:
            if coordinate.name == TRADED and ids:
                traded = dict(zip(axis.values, coordinate.values, strict=True))
                ids = [label for label in ids if traded[label] <= day]
        if ids:
            yield f"the {word} trade{'s' if len(ids) > 1 else ''} {listed(ids, 5)}"
