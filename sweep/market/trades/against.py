"""What a blotter is read against: the days, currencies and names of the market."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date

from sweep.market.credit import Credit
from sweep.market.trades.blotter import UNKNOWN, Blotter
from sweep.market.trades.names import Name
from sweep.messages.problems import RefusalError
from sweep.messages.words import listed, shown, suggestion
from sweep.tables.columns import series_named
from sweep.tables.grids import Row
from sweep.tables.series import tier_of


@dataclass(frozen=True)
class Against:
    #: The first day, if there are many.
    today: date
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


class NoQuotesError(RefusalError):
    """A trade's name is not among those of the market."""


class Finder:
    """Finds the name and tier of each trade among those that have quotes."""

    def __init__(self, blotter: Blotter, credits: Mapping[str, Credit]) -> None:
        self._blotter, self._credits = blotter, credits
        self._names = [
            (Name.of(text), label) for label, own in credits.items() for text in own.names
        ]
        self._by_key: dict[str, list[str]] = defaultdict(list)
        for name, label in self._names:
            self._by_key[name.key].append(label)
        self._found: dict[str, list[str]] = {}
        unknown = blotter.roles.get(UNKNOWN, ())
        by_cells = [
            k for k in unknown if any(Name.of(t).key in self._by_key for t in blotter.texts(k))
        ]
        self.columns = [*blotter.roles.get("name", ()), *by_cells]
        if not self.columns and len(credits) > 1:
            what = "no column says which name each trade is on; head one Ticker or Name"
            raise blotter.sheet.error(what, blotter.sheet.line)

    def _labels(self, text: str) -> list[str]:
        """Those of one name, in all its tiers."""
        if text not in self._found:
            name = Name.of(text)
            alike = (label for other, label in self._names if name.is_short_or_long_for(other))
            labels = list(dict.fromkeys(self._by_key.get(name.key) or alike))
            is_one_name = len({self._credits[label].names[0].upper() for label in labels}) == 1
            self._found[text] = labels if is_one_name else []
        return self._found[text]

    def texts(self, row: Row) -> list[str]:
        roles = self._blotter.stated(row, "name"), self._blotter.stated(row, UNKNOWN)
        return [text for stated in roles for position, text in stated if position in self.columns]

    def label(self, row: Row) -> str:
        if not self.columns:
            return next(iter(self._credits))
        if not (texts := self.texts(row)):
            raise RefusalError("it has no name; fill that in")
        if not (found := {text: own for text in texts if (own := self._labels(text))}):
            cure = suggestion(texts[0], self._credits)
            raise NoQuotesError(f"it is on {shown(texts[0])}, which has no quotes; {cure}")
        labels, *others = found.values()
        if any(own != labels for own in others):
            raise RefusalError(f"it is on both {' and '.join(map(shown, found))}; correct one")
        stated = [tier_of(text) or text.upper() for _, text in self._blotter.stated(row, "tier")]
        tier = next(filter(None, (*stated, *(series_named(text).tier for text in texts))), "")
        tiers = {self._credits[label].tier or "senior": label for label in labels}
        if not tier and len(labels) == 1:
            return labels[0]
        if (tier or "senior") not in tiers:
            what = f"its tier is {tier or 'not stated'}, but {shown(texts[0])} has quotes for"
            raise NoQuotesError(f"{what} {listed(tiers)}; correct its tier, or add those quotes")
        return tiers[tier or "senior"]

    def credit(self, label: str, rows: list[Row]) -> Credit:
        """With the spellings of these trades, which have been found to be its own."""
        spellings = dict.fromkeys(text for row in rows for text in self.texts(row))
        return replace(self._credits[label], names=(*self._credits[label].names, *spellings))
