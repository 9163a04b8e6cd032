"""The names and tiers that the quotes are on, over all their files."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from difflib import get_close_matches
from typing import Any

import numpy as np

from engine.model.arrays import Bools, Ints
from sweep.market.credit import Credit
from sweep.market.tiers import TIER_CODES
from sweep.messages.problems import RefusalError
from sweep.messages.words import listed, shown, suggestion
from sweep.reading.market.settings import ALL
from sweep.reading.tables.description import FIGURE, IGNORE, as_toml
from sweep.reading.tables.figures import Figures
from sweep.reading.tables.guessing.describe import Table
from sweep.reading.tables.guessing.draft import unsettled
from sweep.reading.tables.guessing.labels import LOOSE_NAMES
from sweep.reading.tables.headings import run_together
from sweep.reading.tables.series import SENIOR, SIDES, series_in
from sweep.reading.tables.sheets import as_list

#: Two tickers that begin with so many equal letters may be one name.
_SAME_START = 4


@dataclass
class Known:
    """One name and tier. Either may be ""."""

    name: str
    tier: str
    aliases: set[str] = field(default_factory=set)
    #: By the place of the currency.
    clauses: dict[int, set[str]] = field(default_factory=lambda: defaultdict(set))
    #: The ordinals of its first and last quote, and whether it has one on a day that counts.
    first: int = date.max.toordinal()
    last: int = 0
    counts: bool = False

    @property
    def with_tier(self) -> str:
        return f"{self.name} {TIER_CODES.get(self.tier, self.tier)}".strip()

    @property
    def spellings(self) -> set[str]:
        """All that it may be called, in capitals."""
        return {text.upper() for text in (self.name, self.with_tier, *self.aliases)}

    @property
    def credit(self) -> Credit:
        names = tuple(filter(None, (self.name, *sorted(self.aliases))))
        if not self.clauses:
            return Credit(names, tier=self.tier, clauses=dict.fromkeys(SIDES, ()))
        abroad = set[str]().union(*(own for place, own in self.clauses.items() if place))
        clauses = (tuple(sorted(own)) for own in (self.clauses[0], abroad))
        return Credit(names, tier=self.tier, clauses=dict(zip(SIDES, clauses, strict=True)))


class Names:
    """The reference names found in the quotes, with one entry of `known` for each name and tier.

    A name's place is its index in `known`. Letter case makes no difference.
    """

    def __init__(self, asked: Any) -> None:
        """Start with no reference name known. `asked` is the value of [market] names, or None."""
        self.asked, self.known = asked, list[Known]()
        self._places: dict[tuple[str, str], int] = {}
        #: How `select` could choose, if one table has several.
        self._choice = ""
        #: `_chosen` has the labels that picked out the quotes, any of which may be the reference
        #: name. `_others` has the labels of the tables' other rows and columns.
        self._chosen, self._others = dict[str, None](), set[str]()
        #: Labels from a column whose heading is too vague to prove that they are reference names.
        self._loose = set[str]()

    def _place(self, key: str) -> int:
        """Return the index in `known` of a name and tier joined by a newline, adding it if new."""
        name, _, tier = key.rpartition("\n")
        place = self._places.setdefault((name.upper(), tier or SENIOR), len(self.known))
        if place == len(self.known):
            self.known.append(Known(name, tier))
        self.known[place].tier = self.known[place].tier or tier
        return place

    def add(self, table: Table, figures: Figures, currency: Ints, counts: Bools) -> Ints:
        """Record the reference names in a table, and return each quote's index in `known`.

        Each name's span of days, aliases and restructuring clauses are kept up to date. `counts`
        marks the quotes that are wanted.
        """
        names = figures.names()
        tiers = figures.tiers()
        if self.asked is None:
            # If the table has just one name, quotes with none are on that.
            only = names.take(counts).stated
            names = names.mapped(lambda name: name or only[0]) if len(only) == 1 else names
        places = names.paired(tiers, lambda name, tier: f"{name}\n{tier}").each(self._place, int)
        first, last = (np.full(len(self.known), day) for day in (date.max.toordinal(), 0))
        np.minimum.at(first, places, figures.day.astype(int))
        np.maximum.at(last, places, figures.day.astype(int))
        does_count = np.bincount(places[counts], minlength=len(self.known)) > 0
        for place in np.flatnonzero(last).tolist():
            known = self.known[place]
            known.first = min(known.first, int(first[place]))
            known.last = max(known.last, int(last[place]))
            known.counts |= bool(does_count[place])
        for position in figures.description.positions("alias"):
            aliases = figures.sheet.labels(position).take(figures.row)
            for place, code in _pairs(places, aliases.codes, len(aliases.texts)):
                self.known[place].aliases |= {aliases.texts[code]} - {""}
        if (clauses := figures.clauses()).stated:
            # Pack each quote's name and currency into one number, to find their distinct clauses.
            sides = places[counts] * 64 + currency[counts]
            for side, code in _pairs(sides, clauses.codes[counts], len(clauses.texts)):
                self.known[side // 64].clauses[side % 64] |= {clauses.texts[code]} - {""}
        if self.asked is None and counts.any():
            self._note_choices(table, figures.take(counts), does_count.sum() > 1)
        return places

    def _note_choices(self, table: Table, figures: Figures, has_several: bool) -> None:
        """Record which texts of a table may be the one quoted name, and which are others."""
        sheet, description = figures.sheet, figures.description
        if has_several:
            self._choice = _how_to_select(figures)
        chosen = [k for k in table.selected if description.columns[k].role == IGNORE]
        for position in (*description.positions("name", "alias", "series"), *chosen):
            texts = sheet.labels(position).take(figures.row).stated
            is_loose = run_together(sheet.headings[position]) in LOOSE_NAMES[1:]
            if len(texts) == 1 and (position in chosen or is_loose):
                self._chosen[texts[0]] = None
                self._loose.update(texts if is_loose else ())
            if len(texts) == 1 or description.columns[position].role == "series":
                self._others.update({*table.whole.labels(position).texts} - {*texts})
        names_in_headings = [series_in(column, figures.codes).name for column in sheet.headings]
        if taken := [names_in_headings[k] for k in figures.columns_used if names_in_headings[k]]:
            self._chosen |= dict.fromkeys(taken)
            self._others.update(names_in_headings[k] for k in description.positions(FIGURE, IGNORE))

    def keep_defaulted(self, spellings: Iterable[str]) -> None:
        """Let the names that have had a credit event count, though they have no quotes any more.

        A spelling that is unknown may be such a name, unless it is like one that has quotes.
        """
        for spelling in spellings:
            matches = [known for known in self.known if spelling.upper() in known.spellings]
            quoted = [known.name for known in self.known if known.counts]
            if not matches and get_close_matches(
                spelling.upper(), [q.upper() for q in quoted], 1, 0.8
            ):
                cure = suggestion(spelling, quoted)
                raise RefusalError(f"there are no quotes on {shown(spelling)}; {cure}")
            if self.asked is None:
                continue
            for known in matches or [self.known[self._place(f"{spelling}\n")]]:
                known.counts = True

    def keep_lately_quoted(self, since: int, until: int) -> None:
        """Let a name count that has quotes between these ordinals, and none on the days asked for.

        Its trades then have no value, and do not stop a whole book. This holds only among several
        names, and adds no tier beside a junior one alone, so the others' labels stay as they are.
        """
        quoted = [known for known in self.known if known.counts]
        names = {known.name.upper() for known in quoted}
        if self.asked is None or len(names) < 2:
            return
        only_junior = names - {known.name.upper() for known in quoted if known.tier in ("", SENIOR)}
        for known in self.known:
            if known.name and known.name.upper() not in only_junior:
                known.counts |= known.first <= until and known.last >= since

    def require_named(self, title: str) -> None:
        """Where names are asked for, every quote that counts needs one."""
        if self.asked is not None and any(own.counts and not own.name for own in self.known):
            raise RefusalError(
                f"{title}: it does not say which name each quote is on; say it beside `file`, "
                'as in name = "ITALY", or fill in a column Ticker or Name'
            )

    def are_wanted(self) -> Bools:
        """Return, for each known name, whether it may be one of those that are asked for."""
        if self.asked in (None, ALL):
            return np.ones(len(self.known), bool)
        asked = (name.upper() for name in as_list(self.asked))
        # A name may be asked for with its tier as a last word, so try it without that too.
        wanted = {text for name in asked for text in (name, name.rpartition(" ")[0])}
        return np.array(
            [not known.name or bool(known.spellings & wanted - {""}) for known in self.known], bool
        )

    def labels(self) -> list[str]:
        """Where a name has several tiers, all but the senior one say which they are."""
        tiers = Counter(own.name.upper() for own in self.known if own.counts)
        return [
            own.name if tiers[own.name.upper()] <= 1 or own.tier in ("", SENIOR) else own.with_tier
            for own in self.known
        ]

    def choose(self, title: str) -> list[int]:
        """Return the indices in `known` of the names that are asked for, in the cube's order.

        It refuses a name with no quotes, and several if none is chosen. `title` names a table in
        messages.
        """
        labels = self.labels()
        present = [place for place, known in enumerate(self.known) if known.counts]
        present.sort(key=lambda place: labels[place].upper())
        if self.asked is None and len(present) > 1:
            present_labels = [labels[place] for place in present]
            what = (
                self._choice
                or f"it has quotes on {listed(present_labels)}; choose in [market], as in "
            )
            one = "" if self._choice else f"names = {as_toml(present_labels[0])}"
            raise RefusalError(f'{title}: {what}{one}, or take them with names = "{ALL}"')
        if self.asked in (None, ALL):
            return present
        chosen = list[int]()
        for name in as_list(self.asked):
            matches = [place for place in present if name.upper() in self.known[place].spellings]
            if not matches:
                is_known = any(name.upper() in known.spellings for known in self.known)
                cure = "it has none on the days asked for" if is_known else suggestion(name, labels)
                raise RefusalError(f"names: there are no quotes on {shown(name)}; {cure}")
            exact = [place for place in matches if labels[place].upper() == name.upper()]
            chosen += matches if isinstance(self.asked, tuple) else exact or matches[:1]
        return list(dict.fromkeys(chosen))

    def credit(self, place: int) -> Credit:
        """Return the reference name, tier and restructuring clauses of entry `place` of `known`.

        If the scenario lists no names, the label on the quotes may be no reference name at all. The
        result then separates the labels that surely name the credit (`names`), those that picked
        out its quotes and may name it (`choices`), and those of other rows and columns (`others`).
        """
        credit = self.known[place].credit
        if self.asked is not None:
            return credit
        sure_names = tuple(name for name in credit.names if name not in self._loose)
        sure_in_capitals = {name.upper() for name in sure_names}
        possible_names = tuple(
            label for label in self._chosen if label.upper() not in sure_in_capitals
        )
        other_names = frozenset(self._others.difference(credit.names, self._chosen, [""]))
        return replace(credit, names=sure_names, choices=possible_names, others=other_names)

    def spelt(self, places: Iterable[int]) -> dict[str, list[str]]:
        """Map each spelling in the files to the labels of the names that it stands for.

        Only the names whose indices in `known` are among `places` are listed.
        """
        labels = self.labels()
        spellings = [texts.spellings for texts in self.known]
        labels_by_spelling: dict[str, list[str]] = {
            text: [] for texts in spellings for text in texts
        }
        for place in places:
            for text in spellings[place]:
                labels_by_spelling[text].append(labels[place])
        return {text: texts for text, texts in labels_by_spelling.items() if text}

    def successions(self, days: Ints, among: Collection[int]) -> Iterator[tuple[int, int]]:
        """Yield the indices in `known` of a name whose quotes end and of its likely new ticker.

        The second begins after the first ends. They share an alias, or else their names start alike
        and no day lies between them. At least one of the two must be `among` these places.
        """
        if len(days) < 2:
            return
        heirs = defaultdict(list)
        firsts = np.searchsorted(days, [known.first for known in self.known]).tolist()
        afters = np.searchsorted(days, [known.last for known in self.known], "right").tolist()
        for place, known in enumerate(self.known):
            for clue in _clues(known, firsts[place]):
                heirs[clue].append(place)
        for place, known in enumerate(self.known):
            clues = _clues(known, afters[place])
            for heir in dict.fromkeys(heir for clue in clues for heir in heirs.get(clue, ())):
                if self.known[heir].first > known.last and (place in among or heir in among):
                    yield place, heir


def _clues(own: Known, day: int) -> list[tuple[Any, ...]]:
    """Return keys that two names share if they have an alias, or start alike and meet on `day`."""
    tier = own.tier or SENIOR
    return [(tier, day, own.name[:_SAME_START].upper()), *((tier, a.upper()) for a in own.aliases)]


def _pairs(one: Ints, other: Ints, count: int) -> Iterator[tuple[int, int]]:
    """Return the distinct pairs of two arrays' entries. Those of `other` are below `count`."""
    keys = one.astype(int) * count + other
    keys = keys[np.append(True, keys[1:] != keys[:-1])] if len(keys) else keys
    return (divmod(key, count) for key in np.unique(keys).tolist())


def _how_to_select(figures: Figures) -> str:
    """Return advice on choosing among a table's several names or tiers, or "" if there is none."""
    sheet, description = figures.sheet, figures.description
    for position in description.positions("name", "series", "tier", "tenor"):
        is_tenor = description.columns[position].role == "tenor"
        texts = sheet.labels(position).take(figures.row).stated
        if len(texts) > 1 and not (is_tenor and len(figures.tiers().texts) < 2):
            return unsettled(sheet, position, texts, in_market=True)
    for part, usual in (("name", ""), ("tier", SENIOR)):
        columns = {
            getattr(description.columns[k], part) or usual: k for k in figures.columns_used[::-1]
        }
        if len(columns) > 1:
            headings = listed(map(sheet.label, sorted(columns.values())))
            cure = f"select = {as_toml({part.title(): min(columns, key=columns.__getitem__)})}"
            return (
                f"the columns {headings} differ in their {part}; choose in [market], as in {cure}"
            )
    return ""


def clause_doubts(figures: Figures, is_domestic: Bools) -> Iterator[str]:
    """Yield a warning if one name's quotes of one day are under several clauses."""
    clauses = figures.clauses().mapped(lambda text: text or "none stated")
    tenors = figures.tenors()
    domestic, foreign = (
        sorted(clauses.take(is_side).stated) for is_side in (is_domestic, ~is_domestic)
    )
    if len(domestic) > 1 and foreign in ([], domestic):
        by_tenor = (
            f"{tenors[k].upper()} {clauses[k]}" for k in np.flatnonzero(is_domestic).tolist()
        )
        yield (
            f"the quotes may be under different restructuring clauses ({listed(by_tenor)}), and "
            "are read as one curve; check that they belong together"
        )


def unlike_clauses(labels: Sequence[str], credits: Sequence[Credit]) -> Iterator[str]:
    """Yield a warning if any name's domestic and foreign quotes differ in their clause."""
    unlike = [
        (label, *(listed(credit.clauses[side]) or "none stated" for side in SIDES))
        for label, credit in zip(labels, credits, strict=True)
        if credit.clauses["foreign"] not in ((), credit.clauses["domestic"])
    ]
    if unlike:
        _, domestic, foreign = unlike[0]
        names = listed(filter(None, (u[0] for u in unlike)), 5)
        whose = f"for {names}, " if names else ""
        yield (
            f"{whose}the domestic quotes are under another restructuring clause than the foreign "
            f"ones, such as {domestic} and {foreign}; the gap that this makes would be read as "
            "devaluation"
        )
