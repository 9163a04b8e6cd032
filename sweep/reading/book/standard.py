"""Only the standard contract is priced, on the name, tier and clause of the quotes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from sweep.market.credit import Credit
from sweep.market.events import CreditEvent
from sweep.messages.problems import RefusalError
from sweep.messages.words import listed, shown
from sweep.reading.book import words
from sweep.reading.book.blotter import UNKNOWN, Blotter
from sweep.reading.book.naming.names import Likeness, Name
from sweep.reading.book.naming.one_name import OneName
from sweep.reading.tables.description import toml_key
from sweep.reading.tables.files.grids import Row
from sweep.reading.tables.series import SENIOR, clause_of, series_named, tier_of
from sweep.reading.tables.sheets import cell
from sweep.reading.tables.spellings import is_date


@dataclass(frozen=True)
class _Term:
    is_standard: Callable[[str], bool]
    #: The end of the sentence "only ... is priced".
    priced: str


def _says(answer: str) -> Callable[[str], bool]:
    return lambda text: words.ANSWERS.get(words.bare(text)) == answer


def _is_floating(text: str) -> bool:
    is_a_recovery_of_0 = text.startswith("0")
    return words.bare(text) in words.FLOATING_RECOVERY or (
        _says("no")(text) and not is_a_recovery_of_0
    )


_PLAIN = "a plain CDS on one name"
_TERMS = {
    "product": _Term(words.names_a_plain_cds, _PLAIN),
    "type": _Term(lambda text: not words.names_another_product(text), _PLAIN),
    "exotic": _Term(_says("no"), _PLAIN),
    "fixed_recovery": _Term(_is_floating, "a contract that pays the market's recovery"),
    "frequency": _Term(lambda text: words.bare(text) in words.QUARTERLY, "a quarterly coupon"),
    "day_count": _Term(lambda text: words.bare(text) in words.ACT_360, "an ACT/360 coupon"),
    "pays_accrued": _Term(_says("yes"), "a contract that pays accrued premium on default"),
}


def _may_be_one_clause(one: str, other: str) -> bool:
    """CR may be CR14, and D14 may be any clause of the 2014 definitions."""
    parts = [(c.rstrip("0134").removeprefix("D"), c[len(c.rstrip("0134")) :]) for c in (one, other)]
    return all(a == b or not (a and b) for a, b in zip(*parts, strict=True))


class Standard:
    """Checks the live trades of a blotter."""

    def __init__(self, blotter: Blotter, credit: Credit, event: CreditEvent | None) -> None:
        """Check each distinct text of the blotter once, and keep what is wrong with it."""
        self._blotter, self._credit = blotter, credit
        self._names = OneName(credit, blotter.aliases)
        #: What is wrong with each text of a column, by position.
        self._objections: dict[int, dict[str, str]] = {}
        #: The first clause of each currency.
        self._clauses: dict[str, str] = {}
        #: Columns with no known heading whose every cell is our name.
        self.names_by_cells: list[int] = []
        self.notes = list(self._check_names())
        self._tier = self._check_tiers()
        for role, term in _TERMS.items():
            for position in blotter.roles.get(role, ()):
                for text in blotter.texts(position):
                    if not term.is_standard(text):
                        what = f"{blotter.heading(position)} is {shown(text)}"
                        self._object(position, text, f"{what}, and only {term.priced} is priced")
        self._check_defaults(event)

    def _check_defaults(self, event: CreditEvent | None) -> None:
        """Object to each cell with a credit event that [market] lacks, or has on another day."""
        blotter = self._blotter
        for position in blotter.roles.get("default", ()):
            for text in (text for text in blotter.texts(position) if not _says("no")(text)):
                what = f"{blotter.heading(position)} is {shown(text)}"
                days = blotter.sheet.dates([text], 2000).candidates(text) if is_date(text) else []
                if event is None:
                    name = toml_key(next(iter(self._credit.names), "NAME"))
                    day = days[0] if len(days) == 1 else "YYYY-MM-DD"
                    line = f"events = {{ {name} = {{ date = {day}, recovery = ... }} }}"
                    self._object(position, text, what, f"book the event in [market], with {line}")
                elif days and event.day not in days:
                    self._object(
                        position,
                        text,
                        f"{what}, but [market] events has {event.day}",
                        "correct one",
                    )

    def _object(self, position: int, text: str, what: str, cure: str = "remove the trade") -> None:
        objections = self._objections.setdefault(position, {})
        objections.setdefault(text, f"{what}; {self._blotter.cure(position, cure)}")

    def _keep_one(self, position: int, text: str) -> str:
        key = self._blotter.heading(position)
        return f'keep the right trades, as in select = {{ "{key}" = "{text}" }}'

    def _check_names(self) -> Iterator[str]:
        """Record an objection to each name in the blotter that is not the one that is quoted.

        Columns of unknown meaning are searched too, and one that holds only the quoted name is
        taken for a column of names. Yields a note for names that can be neither confirmed nor
        refuted.
        """
        blotter, judge = self._blotter, self._names
        columns = {
            position: [blotter.name(position, text) for text in blotter.texts(position)]
            for position in blotter.roles.get("name", ())
        }
        is_confirmed = any(names and all(map(judge.is_ours, names)) for names in columns.values())
        by_column = {k: judge.objections(names, is_confirmed) for k, names in columns.items()}
        for position in blotter.roles.get(UNKNOWN, ()):
            texts = blotter.texts(position)
            by_column[position] = judge.objections_to_any_text(texts)
            if texts and all(judge.is_ours(Name.of(text)) for text in texts):
                self.names_by_cells.append(position)
        for position, objections in by_column.items():
            accepted = [text for text in blotter.texts(position) if text not in objections]
            cure = self._keep_one(position, accepted[0]) if accepted else "use that name's quotes"
            for text, what in objections.items():
                self._object(position, text, what, cure + self._alias_for(text, accepted))
        columns |= {k: list(map(Name.of, blotter.texts(k))) for k in self.names_by_cells}
        yield from self._doubts_of_names([names for names in columns.values() if names])

    def _alias_for(self, text: str, right: list[str]) -> str:
        """Another cure, unless the quotes have this name for another entity."""
        ours = [*self._names.spellings, *right]
        if not ours or text in self._credit.others:
            return ""
        line = self._blotter.aliases.line_with({text: ours[0]})
        return f", or if they are one name, say so in [book]: {line}"

    def _doubts_of_names(self, columns: list[list[Name]]) -> Iterator[str]:
        """Yield a note if even the best column of names matches the quotes' name only loosely."""
        judge, aliases = self._names, self._blotter.aliases
        best = max(columns, key=lambda names: min(map(judge.likeness, names)), default=[])
        unsure = [name.text for name in best if judge.likeness(name) <= Likeness.LOOSE]
        if unsure and all(map(judge.is_ours, best)):
            yield aliases.note_on_loose(dict.fromkeys(unsure, judge.spellings[0]))
        elif unsure and judge.is_stated:
            yield (
                f"the trades are on {listed(unsure, 3)}, and are priced on the quotes of "
                f"{listed(self._credit.names, 3)}; check that these are one name, and say so in "
                f"[book]: {aliases.line_with(dict.fromkeys(unsure, judge.spellings[0]))}"
            )

    def _check_tiers(self) -> str:
        """Return the seniority that all trades must have, or "", and object to any other.

        It is that of the quotes, or else the first that the blotter states, in a column of tiers or
        within a name.
        """
        blotter = self._blotter
        tiers = dict[tuple[int, str], str]()
        for position in blotter.roles.get("tier", ()):
            tiers |= {(position, t): tier_of(t) or t.upper() for t in blotter.texts(position)}
        for position in (*blotter.roles.get("name", ()), *self.names_by_cells):
            within = {t: series_named(t).tier for t in blotter.texts(position)}
            tiers |= {(position, text): tier for text, tier in within.items() if tier}
        wanted = self._credit.tier or next(iter(tiers.values()), "")
        whose = "the quotes are" if self._credit.tier else "another trade is"
        for (position, text), tier in tiers.items():
            if tier != wanted:
                accepted = [
                    t for (k, t), its_tier in tiers.items() if k == position and its_tier == wanted
                ]
                cure = (
                    self._keep_one(position, accepted[0]) if accepted else "use that tier's quotes"
                )
                self._object(
                    position, text, f"its tier is {shown(text)}, but {whose} {wanted}", cure
                )
        return wanted

    def require(self, row: Row, side: str) -> None:
        """Refuse a trade that is not standard, or not on the quotes' name, tier and clause.

        `side` is that of the trade's currency: "domestic" or "foreign".
        """
        for position, objections in self._objections.items():
            if objection := objections.get(cell(row, position)):
                raise RefusalError(objection)
        if self._tier not in ("", SENIOR):
            self._require_tier(row)
        for position, text in self._blotter.stated(row, "clause"):
            self._require_clause(position, text, side)

    def _require_tier(self, row: Row) -> None:
        """A cell that is filled has been checked with its column."""
        blotter = self._blotter
        tier, how = blotter.tier(row, [*blotter.roles.get("name", ()), *self.names_by_cells])
        if tier not in ("", self._tier):
            whose = "the quotes are" if self._credit.tier else "another trade is"
            cure = blotter.cure(blotter.at("tier"), "fill it in, or use that tier's quotes")
            raise RefusalError(f"its tier is {how}, but {whose} {self._tier}; {cure}")

    def _require_clause(self, position: int, text: str, side: str) -> None:
        """Refuse a restructuring clause unlike the quotes', or else unlike an earlier trade's."""
        clause = clause_of(text) or text.upper()
        stated = self._credit.clauses
        # The foreign spread comes from the domestic quotes too.
        quoted = [*stated.get("domestic", ()), *stated.get(side, ())]
        wanted = quoted or [self._clauses.setdefault(side, clause)]
        if not any(_may_be_one_clause(clause, other) for other in wanted):
            whose = "the quotes are" if quoted else "another trade in its currency is"
            raise RefusalError(
                f"its restructuring clause is {shown(text)}, but {whose} under {listed(wanted)}; "
                + self._blotter.cure(position, "price it on quotes under its own clause")
            )
