"""Which columns hold the figures, what kind these are, and whether their headings are names."""

import difflib
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from sweep.messages.problems import RefusalError
from sweep.messages.words import listed
from sweep.reading.tables.description import QUOTE_KINDS, as_toml, line_for
from sweep.reading.tables.guessing.columns import (
    OWN_FIGURES,
    Column,
    has_a_range,
    is_about_a_figure,
)
from sweep.reading.tables.guessing.draft import QUOTES, Draft, unsettled
from sweep.reading.tables.headers import SHEET_NAME
from sweep.reading.tables.headings import heading
from sweep.reading.tables.series import (
    SENIOR,
    SIDES,
    Series,
    is_relative,
    quantity_of,
    series_in,
    series_named,
)
from sweep.reading.tables.sheets import NOT_SELECTED, cell
from sweep.reading.tables.spellings import is_gap, is_number, tenor

IN_WORDS = {
    "par": "par spreads",
    "quoted": "quoted spreads",
    "upfront": "upfronts",
    "price": "prices",
    "zero": "zero rates",
    "swap": "deposit and swap rates",
    "ois": "OIS rates",
    "par_yield": "par yields",
    "discount": "discount factors",
    "fx_forward": "FX forwards",
}
_PLAINER = "other headings are plainer"
#: Beside a column CDS, fewer others than this are no names but other series, such as a yield.
_MANY_NAMES = 8
#: 100 less the upfront in points is nearly always in this range.
_PRICES_OF_PAR = range(40, 140)


def _has_numbers(draft: Draft, column: Column) -> bool:
    cells = (cell(row, column.position) for row in draft.sheet.rows)
    filled = list(itertools.islice(itertools.filterfalse(is_gap, cells), 50))
    return 2 * sum(map(is_number, filled)) >= len(filled)


def _may_be_names(draft: Draft) -> list[Column]:
    """The columns of numbers, if no column has names and most of their headings may be some."""
    numeric = [c for c in draft.columns[1:] if c.heading.text and _has_numbers(draft, c)]
    if any(c not in numeric and c.heading.text != SHEET_NAME for c in draft.headed("name")):
        return []
    of_terms = ["date", "day", "coupon", "recovery"]
    if "tenor" not in draft.stated:  # with that key, T is a ticker and no time
        of_terms += "tenor", "end"
    found = [c for c in numeric if c.role not in of_terms and not c.objection]
    found = [c for c in found if c.role == "figure" or not c.is_written]
    nameless = [c for c in found if c.role == "figure" and not c.series.name]
    has_one_spread = any(c.quantity == "spread" for c in nameless) and len(found) < _MANY_NAMES
    return [] if has_one_spread or 2 * len(nameless) >= len(found) else found


def _has_a_real_tenor(column: Column, among: Sequence[Column], counts: Counter[object]) -> bool:
    """Among names with none, 6M WIDGETS has no tenor, unless more speaks for that."""
    has_a_like = counts[column.tenor] > 1 or counts[column.series.name] > 1
    return has_a_like or "cds" in column.heading.words or all(other.tenor for other in among)


def find_names_in_headings(draft: Draft) -> None:
    """A column a name, as in Date,Italy,Spain."""
    asked, has_figures = draft.asked, bool(draft.figures) or "column" in draft.source.options
    is_one_of_many = asked.by_day or bool(draft.stated.keys() & {"name", "tenor", "currency"})
    if not (asked.by_name or (is_one_of_many and not has_figures)):
        return
    found = _may_be_names(draft)
    counts = Counter[object](
        key for c in found for key in (c.tenor, c.series.name or c.heading.text.upper())
    )
    for column in found:
        text, series = column.heading.text, series_in(column.heading, asked.codes)
        is_stated = column.tenor and _period(column.tenor) == _period(draft.stated.get("tenor"))
        if column.tenor and not (is_stated or _has_a_real_tenor(column, found, counts)):
            draft.change(column, tenor=None)
            series = Series(text.upper())
        elif column.role != "figure" or not series.name:
            whole = series if column.heading.tenor and series.name else series_named(text)
            series = whole if whole.name else Series(text.upper())
            draft.change(column, quantity="any", party="", price="", tenor=None)
        draft.change(column, role="figure", series=series, is_vague=False, is_run_together=False)
    if found:
        draft.has_names_in_headings, draft.is_plain = True, False


def note_names_without_cds(draft: Draft) -> None:
    """Beside columns that are headed CDS, others may be of oil or of equities."""
    says_cds = [column for column in draft.figures if "cds" in column.heading.words]
    others = [c for c in draft.figures if c not in says_cds and not c.is_written]
    is_chosen = "column" in draft.source.options or draft.asked.chooses_names
    if draft.has_names_in_headings and says_cds and others and not is_chosen:
        draft.notes.append(
            f"these columns are read as names, though unlike the others they do not say CDS: "
            f'{_texts(others)}; to leave them out, say so beside file, as in column = "*CDS*"'
        )


def take_named_columns(draft: Draft) -> None:
    """The key `column` names all the columns of figures."""
    if "column" not in draft.source.options:
        return
    positions = draft.sheet.named("column", draft.source.options["column"])
    draft.keep(lambda column: column.position in positions, "the key column names others")
    for column in (draft.columns[k] for k in positions if not draft.columns[k].is_written):
        is_no_tenor = len(positions) == 1 and column.is_numbered and not draft.asked.siblings
        draft.change(
            column, role="figure", objection="", tenor=None if is_no_tenor else column.tenor
        )


def require_own_spelling(draft: Draft) -> None:
    keys = {each.key for each in draft.sheet.headings}
    absent = {key for key in ("foreign_bp", "domestic_bp") if not {key, f"{key}s"} & keys}
    described = {column.heading.key for column in draft.columns if column.is_written}
    for key in sorted(keys - OWN_FIGURES - described) if draft.is_plain else ():
        if near := difflib.get_close_matches(key, absent, 1, 0.8):
            raise draft.error(f"unknown column {key}; did you mean {near[0]}?")


def take_kind_from_rows(draft: Draft) -> None:
    """In a long table, a column may say what the figures are in place of their heading."""
    for column in draft.headed("kind", "instrument") if not draft.is_plain else ():
        texts = draft.texts(column)
        if draft.asked.subject == QUOTES:
            texts = [text for text in texts if not is_relative(heading(text))]
        kinds = {quantity_of(heading(text)) or "any" for text in texts} - {"any", "rate"}
        if len(kinds) > 1:
            in_market = draft.asked.subject == QUOTES
            raise draft.sheet.error(unsettled(draft.sheet, column.position, texts, in_market))
        for figure in draft.figures if kinds - {"spread"} else ():
            if figure.quantity in ("any", "spread", "rate"):
                draft.change(figure, quantity=min(kinds))


def _quantities(draft: Draft, asked: str) -> set[str]:
    """A word that had to be cut in two counts only if it is alone, or is what is `asked`."""
    figures = [column for column in draft.figures if column.is_written] or draft.figures
    whole = {c.quantity for c in figures if not c.is_run_together}
    found = {column.quantity for column in figures}
    return whole | (found & {asked}) if whole else found


def _texts(columns: Sequence[Column]) -> str:
    return listed((column.heading.text for column in columns), 6)


def kind_of_quotes(draft: Draft, given: str) -> str:
    found = _quantities(draft, given)
    named = found & {*QUOTE_KINDS}
    if draft.is_plain and any(c.heading.key in OWN_FIGURES for c in draft.figures if c.party):
        named &= {given}
    elif {"spread", "upfront"} <= found:
        named |= {"par", "quoted"}
    if not given and len(named) > 1:
        typed = [c for c in draft.figures if c.quantity in (*QUOTE_KINDS, "spread")]
        raise draft.error(
            f"it has quotes of several types, in {_texts(typed)}; choose one in [market], as in "
            'quote_type = "upfront", "quoted" or "par"'
        )
    if not given and found == {"any"}:
        _require_no_bare_price(draft)
    kind = given or (named.pop() if named else "par")
    is_overruled = "kind" in draft.stated or any(column.is_written for column in draft.figures)
    if kind == "price":
        draft.prefer(_is_headed_price, "another column is headed Price")
        _keep(draft, *(found if is_overruled and "any" not in found else ["any"]))
    elif kind in found:
        _keep(draft, *((kind,) if kind == "upfront" else (kind, "any")))
    elif kind == "upfront" and ("any" in found or not is_overruled):
        _keep(draft, "any")
    elif found & {"spread", "any"}:
        _keep(draft, "spread", "any")
    elif is_overruled:
        _keep(draft, *found)
    elif headed := found & {*QUOTE_KINDS}:
        raise draft.error(
            f"its headings say {listed(IN_WORDS[each] for each in headed)}, but "
            f'quote_type = "{kind}"; remove that key, or correct it'
        )
    else:
        _keep(draft, "rate")
    if kind != "price" and (prices := _prices_near_par(draft)):
        draft.notes.append(
            f"{prices[0].heading.text} is near 100, but is read as {IN_WORDS[kind]}, and not as "
            '100 less the upfront; if it is that, say so in [market], as in quote_type = "price"'
            + ('; and if not, say unit = "bp" beside file' if kind != "upfront" else "")
        )
    return kind


def _is_headed_price(column: Column) -> bool:
    return bool({"price", "prices"} & {*column.heading.words}) and column.heading.unit != "bp"


def _prices_near_par(draft: Draft) -> list[Column]:
    """Return the columns headed as prices whose figures may be 100 less an upfront."""

    def is_near_par(text: str) -> bool:
        whole_part = re.fullmatch(r"(\d{2,3})([.,]\d*)?%?", text)
        return whole_part is not None and int(whole_part[1]) in _PRICES_OF_PAR

    if draft.stated.get("unit") == "bp":
        return []
    return [c for c in draft.figures if _is_headed_price(c) and draft.is_mostly(c, is_near_par)]


def _require_no_bare_price(draft: Draft) -> None:
    prices = list(filter(_is_headed_price, draft.figures))
    if not prices or "unit" in draft.stated or "column" in draft.source.options:
        return
    what = f"{prices[0].heading.text} may be a spread or an upfront"
    cure = 'say which in [market], as in quote_type = "par", "quoted" or "upfront"'
    if near_par := _prices_near_par(draft):
        what = f"{near_par[0].heading.text} may be 100 less the upfront, a spread or an upfront"
        cure = (
            'if it is the first, say so in [market], as in quote_type = "price"; and if it is a '
            'spread, say unit = "bp" beside file'
        )
    if not (has_a_range(draft.sheet.headings) or "cds" in prices[0].heading.words):
        raise draft.error(f"{what}; {cure}")
    if not near_par:  # those get a note whatever they are read as
        draft.notes.append(f"{what}, and is read as a par spread; {cure}")


def kind_of_rates(draft: Draft, given: str) -> str:
    for column in (column for column in draft.figures if column.quantity == "quoted"):
        others = replace(column.heading, words=tuple({*column.heading.words} - {"quoted"}))
        draft.change(column, quantity=quantity_of(others) or "any")  # as in a yield quoted at par
    found = _quantities(draft, given)
    if given in ("", "zero", "discount"):
        named = [each for each in (given, "discount", "zero") if each in found]
        if draft.is_plain and not given:
            own = {c.quantity for c in draft.figures if c.heading.key in OWN_FIGURES}
            named = [each for each in named if each in own]
        is_overruled = given and any(column.is_written for column in draft.figures)
        if named and (given in ("", named[0]) or not (found & {"rate", "any"} or is_overruled)):
            _keep(draft, named[0])
            return named[0]
    _keep(draft, "rate", "any")
    if not given:
        raise draft.error(
            f"{_texts(draft.figures)}: these may be rates of several kinds; say which beside file, "
            'as in rates = "zero", or "swap", "ois", "par_yield", "discount" or "fx_forward"'
        )
    return given


def _keep(draft: Draft, *quantities: str) -> None:
    """Keep the columns of these quantities, and of them the ones that are understood best."""
    candidates = draft.headed("", "figure")
    draft.keep(lambda column: column.quantity in quantities, "it holds another kind of figure")
    if not draft.figures:
        numeric = [c for c in candidates if c.heading.text and draft.is_mostly(c, is_number)]
        first = next(iter(numeric or candidates or draft.columns[-1:]))
        key = line_for(draft.sheet, first.position, "figure")
        if first.heading.text and first.quantity == "any" and "column" not in draft.source.options:
            key = f"column = {as_toml(first.heading.text)}"
        raise draft.error(
            f"no column is headed as these figures are, among {_texts(candidates) or 'none'}; name "
            f"it beside file, as in {key}"
        )
    draft.is_plain &= any(column.heading.key in OWN_FIGURES for column in draft.figures)
    if "column" in draft.source.options:
        return
    with_ask = {(c.party, c.tenor) for c in draft.figures if c.price == "ask"}

    def may_be_the_gap(column: Column) -> bool:
        is_bare_spread = column.quantity == "spread" and not column.price
        return is_bare_spread and (column.party, column.tenor) in with_ask

    if draft.is_plain:
        draft.prefer(lambda c: c.heading.key in OWN_FIGURES, "our own headings count alone")
    draft.prefer(lambda c: not c.is_run_together, _PLAINER)
    if clear := [column for column in draft.figures if not column.is_vague]:
        draft.prefer(lambda c: not c.is_vague or _fills_a_gap(c, clear), _PLAINER)
    if not draft.label("tenor") and not (draft.has_names_in_headings and "tenor" in draft.stated):
        draft.prefer(lambda c: c.tenor, "it has no tenor, and other headings have")
    if draft.label("tenor"):
        draft.prefer(lambda c: not c.tenor, "it has a tenor, and so have the rows")
    draft.prefer(lambda c: not may_be_the_gap(c), "it may be the gap between bid and ask")


def _fills_a_gap(column: Column, clear: Sequence[Column]) -> bool:
    """Spread 3Y D14 belongs between Spread 1Y and Spread 5Y, unless Spread 3Y is there too."""
    series = column.series
    is_the_same_credit = not series.name and series.tier in ("", SENIOR)
    has_a_rival = any(
        other.tenor == column.tenor and len({other.party, column.party} - {"", *SIDES}) < 2
        for other in clear
    )
    is_laid_out_alike = any(bool(other.tenor) == bool(column.tenor) for other in clear)
    says_its_terms = bool(series.tier or series.clause)
    return says_its_terms and is_the_same_credit and is_laid_out_alike and not has_a_rival


def _period(text: str | None) -> object:
    """The same for 1Y and 12M."""
    try:
        return text and (tenor(text) or text)
    except RefusalError:
        return text


def note_strays(draft: Draft, candidates: Sequence[Column]) -> None:
    """Columns with figures for a tenor or a currency that no column which was taken has.

    `candidates` are the columns as their headings alone had them.
    """
    if draft.is_plain or "column" in draft.source.options:
        return
    ours = {"", *SIDES, *draft.asked.codes}
    taken = {column.position for column in draft.figures}

    def place(column: Column) -> tuple[str, object]:
        is_usual = column.party in ("", "domestic", draft.asked.currency)
        return "" if is_usual else column.party, _period(column.tenor)

    covered, are_by_tenor = {*map(place, draft.figures)}, any(c.tenor for c in draft.figures)

    def looks_alike(column: Column) -> bool:
        if not are_by_tenor:
            has_a_currency = column.party and not draft.assigned("currency")
            return column.role == "figure" and bool(has_a_currency) and not column.tenor
        is_among_them = not column.role and min(taken) < column.position < max(taken)
        has_a_number = bool(re.search(r"\d", column.heading.text))
        return column.role in ("", "figure") and (has_a_number or is_among_them)

    def is_stray(column: Column) -> bool:
        now = draft.columns[column.position]
        is_settled = now.is_written or now.position in (*taken, *draft.roles)
        is_unwanted = column.party not in ours or now.objection.startswith(NOT_SELECTED)
        is_no_figure = column.objection or column.is_numbered or is_about_a_figure(column.heading)
        if is_settled or is_unwanted or is_no_figure or not looks_alike(column):
            return False
        return place(column) not in covered and any(map(is_number, draft.sample(column)))

    if strays := list(filter(is_stray, candidates)):
        draft.notes.append(
            "these columns look like those that were taken, and are left out: "
            f"{listed(draft.sheet.label(c.position) for c in strays)}; say what they are beside "
            f'file, as in {line_for(draft.sheet, strays[0].position, "figure")}, or "ignore"'
        )
