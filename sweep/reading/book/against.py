"""What a blotter is read against: the days, currencies and names of the market."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date

from sweep.market.credit import Credit
from sweep.market.events import CreditEvents
from sweep.messages.problems import RefusalError
from sweep.messages.words import listed, shown, suggestion
from sweep.reading.book.blotter import UNKNOWN, Blotter
from sweep.reading.book.naming.names import Directory, Found, Likeness, Name, could_be_another
from sweep.reading.tables.description import as_toml
from sweep.reading.tables.files.grids import Row
from sweep.reading.tables.series import SENIOR


@dataclass(frozen=True)
class Against:
    #: The first day, if there are many.
    today: date
    #: The earliest day that a profit may start from, and the first of the files. Both are `today`
    #: unless the scenario looks back.
    since: date
    first_day: date
    #: The last that is valued.
    last_day: date
    roll: str
    #: The code of each side. Foreign currencies past the first are called by their codes.
    codes: Mapping[str, str | None]
    #: By label. With one that is not `by_name`, every trade must be on that.
    credits: Mapping[str, Credit] = field(default_factory=lambda: {"": Credit()})
    by_name: bool = False
    #: Whether a trade on any other name is left out, and not refused.
    leaves_out_others: bool = False
    #: Whether it is valued day by day, so that trades may begin and end on any day.
    has_dates: bool = False
    #: Whether its one day is known to be past, so that a blotter may have trades of later days.
    is_past: bool = False
    #: Those that the files of quotes have too, and that were not chosen.
    others: Sequence[Credit] = ()
    events: CreditEvents = field(default_factory=dict)
    #: The price of each foreign currency on the last day, by its code, where it is known.
    exchange_rates: Mapping[str, float] = field(default_factory=dict)

    @property
    def unsettled_since(self) -> date:
        """The day of the earliest credit event that may still have to be settled on these days.

        A contract that has ended since then may be owed its protection.
        """
        days = (event.day for event in self.events.values() if event.settlement >= self.since)
        return min(days, default=date.max)


class NoQuotesError(RefusalError):
    """A trade's name is not among those of the market."""


def _directory(credits: Iterable[Credit]) -> Directory:
    return Directory((own.names[0].upper(), text) for own in credits for text in own.names)


class Finder:
    """Finds the name and tier of each trade among those that have quotes."""

    def __init__(self, blotter: Blotter, market: Against) -> None:
        """Index the quoted names, and find the blotter's columns that give each trade's name.

        If there are several names and no such column, the blotter is refused.
        """
        self._blotter, self._credits = blotter, market.credits
        self._ours, self._others = _directory(self._credits.values()), _directory(market.others)
        #: For each entity, the label of each tier. None for one whose trades are left out.
        self._tiers: dict[str, dict[str, str | None]] = defaultdict(dict)
        left_out = [(None, other) for other in market.others] if market.leaves_out_others else []
        for label, credit in (*left_out, *self._credits.items()):
            for name in credit.names[:1]:
                self._tiers[name.upper()][credit.tier or SENIOR] = label
        self._found: dict[tuple[int, str], Found] = {}
        #: The name that each text was taken for by its first letters alone.
        self.loose: dict[str, str] = {}
        by_cells = [
            position
            for position in blotter.roles.get(UNKNOWN, ())
            if any(self._ours.has_key(Name.of(text).key) for text in blotter.texts(position))
        ]
        self.columns = [*blotter.roles.get("name", ()), *by_cells]
        if not self.columns and len(self._credits) > 1:
            one = f"names = {as_toml(next(iter(self._credits)))}"
            raise blotter.sheet.error(
                "no column says which name each trade is on; head one Ticker or Name, or if all "
                f"are on one, choose it in [market], as in {one}",
                blotter.sheet.line,
            )

    def _find(self, position: int, text: str) -> Found:
        """Return the entities that a cell's text fits best, chosen or not, through a cache."""
        if (position, text) not in self._found:
            name = self._blotter.name(position, text)
            ours = self._ours.find(name)
            others = self._others.find(name)
            if could_be_another(ours, others):
                rivals = ours.entities if ours.likeness == others.likeness else ()
                ours = Found(others.likeness, tuple(dict.fromkeys((*rivals, *others.entities))))
            self._found[position, text] = ours
        return self._found[position, text]

    def _stated(self, row: Row) -> list[tuple[int, str]]:
        cells = (*self._blotter.stated(row, "name"), *self._blotter.stated(row, UNKNOWN))
        return [(position, text) for position, text in cells if position in self.columns]

    def _labels(self, entity: str) -> list[str]:
        """Those of its tiers that were chosen."""
        return list(filter(None, self._tiers.get(entity, {}).values()))

    def _spelt(self, entity: str) -> str:
        """As the quotes spell it."""
        return next((self._credits[label].names[0] for label in self._labels(entity)), entity)

    def _entity(self, row: Row) -> tuple[str, str]:
        """Return the entity that a trade is on and the text that tells, or refuse if unclear."""
        if not (stated := self._stated(row)):
            raise RefusalError("it has no name; fill that in")
        matches = {text: self._find(position, text) for position, text in stated}
        settled = {text: match for text, match in matches.items() if len(match.entities) == 1}
        sure = {text: match for text, match in settled.items() if match.likeness > Likeness.LOOSE}
        if not (best := sure or settled):
            raise self._unknown(matches)
        if len({match.entities for match in best.values()}) > 1:
            raise RefusalError(f"it is on both {' and '.join(map(shown, best))}; correct one")
        text, (entity,) = next((text, match.entities) for text, match in best.items())
        if not sure and self._labels(entity):
            self.loose[text] = self._spelt(entity)
        return entity, text

    def _unknown(self, found: Mapping[str, Found]) -> RefusalError:
        """Return the refusal for a trade whose name fits no one quoted entity.

        A name that may be a chosen one is never left out as if it were another.
        """
        aliases = self._blotter.aliases
        for text, match in found.items():
            if any(map(self._labels, match.entities)):
                names = list(map(self._spelt, match.entities))
                cure = f"say which in [book], as in {aliases.line_with({text: names[0]})}"
                return RefusalError(f"{shown(text)} may be any of {listed(names)}; {cure}")
        text = next(iter(found))
        what = f"it is on {aliases.described(text)}, which has no quotes"
        if near := self._ours.resembling(Name.of(text)):
            name = self._spelt(near[0])
            cure = f"if it is {name}, say so in [book]: {aliases.line_with({text: name})}"
            return RefusalError(f"{what}; add its quotes, or {cure}")
        cure = f"add its quotes, or give its name in [book]: {aliases.line_with({text: '...'})}"
        return NoQuotesError(f"{what} ({suggestion(text, self._credits)}); {cure}")

    def label(self, row: Row) -> str:
        """Return the label of the quotes for a trade's name and tier, or refuse if none."""
        if not self.columns:
            return next(iter(self._credits))
        entity, text = self._entity(row)
        if not self._labels(entity):
            what = f"it is on {shown(text)}, which has no quotes among those chosen"
            raise NoQuotesError(f"{what}; add it to [market] names")
        tiers = self._tiers[entity]
        tier, how = self._blotter.tier(row, self.columns)
        if not tier and len(tiers) == 1:
            (tier,) = tiers
        if (label := tiers.get(tier or SENIOR)) is None:
            quoted = listed(tier for tier, label in tiers.items() if label)
            what = f"its tier is {how}, but {shown(text)} has quotes for {quoted}"
            raise NoQuotesError(f"{what}; correct its tier, or add those quotes")
        return label

    def credit(self, label: str, rows: list[Row]) -> Credit:
        """With the spellings of these trades, which have been found to be its own."""
        spellings = dict.fromkeys(text for row in rows for _, text in self._stated(row))
        return replace(self._credits[label], names=(*self._credits[label].names, *spellings))
