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
    """Return whether at least half of a column's first 50 filled cells are numbers."""
    cells = (cell(row, column.position) for row in draft.sheet.rows)
    filled = list(itertools.islice(itertools.filterfalse(is_gap, cells), 50))
    return 2 * sum(map(is_number, filled)) >= len(filled)


def _columns_headed_by_names(draft: Draft) -> list[Column]:
    """Return the columns of numbers, if no column has names and most headings may be names."""
    numeric = [c for c in draft.columns[1:] if c.heading.text and _has_numbers(draft, c)]
    if any(c not in numeric and c.heading.text != SHEET_NAME for c in draft.headed("name")):
        return []
    roles_of_terms = ["date", "day", "coupon", "recovery"]
    if "tenor" not in draft.stated:  # with that key, T is a ticker and no time
        roles_of_terms += ["tenor", "end"]

    def may_hold_quotes(column: Column) -> bool:
        if column.role in roles_of_terms or column.objection:
            return False
        return column.role == "figure" or not column.is_written

    candidates = list(filter(may_hold_quotes, numeric))
    # Headings such as Spread or Mid name nobody. Too many of them mean an ordinary table.
    nameless = [c for c in candidates if c.role == "figure" and not c.series.name]
    if 2 * len(nameless) >= len(candidates):
        return []
    if len(candidates) < _MANY_NAMES and any(c.quantity == "spread" for c in nameless):
        return []
    return candidates


def _has_a_real_tenor(column: Column, among: Sequence[Column], counts: Counter[object]) -> bool:
    """Return whether a heading's tenor is one, and not part of a name such as 6M WIDGETS.

    `counts` says how many of the columns `among` have each tenor, and each name.
    """
    is_repeated = counts[column.tenor] > 1 or counts[column.series.name] > 1
    return is_repeated or "cds" in column.heading.words or all(other.tenor for other in among)


def find_names_in_headings(draft: Draft) -> None:
    """Recognise a table with one column of quotes for each name, as in Date,Italy,Spain."""
    asked = draft.asked
    has_figures = bool(draft.figures) or "column" in draft.source.options
    may_be_one_of_many = asked.by_day or bool(draft.stated.keys() & {"name", "tenor", "currency"})
    if not (asked.by_name or (may_be_one_of_many and not has_figures)):
        return
    columns = _columns_headed_by_names(draft)
    if not columns:
        return
    counts = Counter[object](column.tenor for column in columns)
    counts.update(column.series.name or column.heading.text.upper() for column in columns)
    for column in columns:
        # What looks like a tenor may be part of a name, as in 3M. The heading is then the name.
        if column.tenor and not (
            _period(column.tenor) == _period(draft.stated.get("tenor"))
            or _has_a_real_tenor(column, columns, counts)
        ):
            draft.change(column, tenor=None, series=Series(column.heading.text.upper()))
        else:
            _take_name_from_heading(draft, column)
        draft.change(column, role="figure", is_vague=False, is_run_together=False)
    draft.has_names_in_headings = True
    draft.is_plain = False


def _take_name_from_heading(draft: Draft, column: Column) -> None:
    """Name a column by the words of its heading that mean nothing else, or else by all of them."""
    text = column.heading.text
    series = series_in(column.heading, draft.asked.codes)
    if column.role == "figure" and series.name:
        draft.change(column, series=series)
        return
    if not (column.heading.tenor and series.name):
        series = series_named(text)
    if not series.name:
        series = Series(text.upper())
    draft.change(column, series=series, quantity="any", party="", price="", tenor=None)


def note_names_without_cds(draft: Draft) -> None:
    """Note the columns read as names that do not say CDS where others do: they may be of oil."""
    says_cds = [column for column in draft.figures if "cds" in column.heading.words]
    unmarked = [c for c in draft.figures if c not in says_cds and not c.is_written]
    is_chosen = "column" in draft.source.options or draft.asked.chooses_names
    if draft.has_names_in_headings and says_cds and unmarked and not is_chosen:
        draft.notes.append(
            f"these columns are read as names, though unlike the others they do not say CDS: "
            f'{_texts(unmarked)}; to leave them out, say so beside `file`, as in column = "*CDS*"'
        )


def take_named_columns(draft: Draft) -> None:
    """Take as figures just the columns that the scenario's key `column` names, if it has one."""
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
    """Refuse a heading that looks like a misspelt foreign_bp or domestic_bp."""
    keys = {header.key for header in draft.sheet.headings}
    absent = {key for key in ("foreign_bp", "domestic_bp") if not {key, f"{key}s"} & keys}
    described = {column.heading.key for column in draft.columns if column.is_written}
    for key in sorted(keys - OWN_FIGURES - described) if draft.is_plain else ():
        if near := difflib.get_close_matches(key, absent, 1, 0.8):
            raise draft.error(f"unknown column {key}; did you mean {near[0]}?")


def take_kind_from_rows(draft: Draft) -> None:
    """Let a column such as Quote Type say what kind the figures are, where headings do not."""
    if draft.is_plain:
        return
    is_of_quotes = draft.asked.subject == QUOTES
    for column in draft.headed("kind", "instrument"):
        texts = draft.texts(column)
        if is_of_quotes:
            texts = [text for text in texts if not is_relative(heading(text))]
        kinds = {quantity_of(heading(text)) or "any" for text in texts} - {"any", "rate"}
        if len(kinds) > 1:
            raise draft.sheet.error(unsettled(draft.sheet, column.position, texts, is_of_quotes))
        if not kinds or kinds == {"spread"}:
            continue
        (kind,) = kinds
        for figure in draft.figures:
            if figure.quantity in ("any", "spread", "rate"):
                draft.change(figure, quantity=kind)


def _quantities(draft: Draft, asked: str) -> set[str]:
    """Return what the headings of the figures say they are, such as "upfront", or "any".

    A heading such as convspread, which had to be cut in two, counts only if all had to be, or if
    it says what is `asked`.
    """
    figures = [column for column in draft.figures if column.is_written] or draft.figures
    plainly_said = {column.quantity for column in figures if not column.is_run_together}
    said = {column.quantity for column in figures}
    if not plainly_said:
        return said
    return plainly_said | (said & {asked})


def _texts(columns: Sequence[Column]) -> str:
    return listed((column.heading.text for column in columns), 6)


def kind_of_quotes(draft: Draft, given: str) -> str:
    """Return the type of a table's quotes, such as "par", and keep only the columns of that type.

    `given` is the scenario's quote_type, or "" if the headings must say.
    """
    quantities = _quantities(draft, given)
    kind = given or _kind_in_headings(draft, quantities)
    if kind == "price":
        draft.prefer(_is_headed_price, "another column is headed Price")
    _keep(draft, *_quantities_to_read_as(draft, kind, quantities))
    if kind != "price":
        _note_prices_near_par(draft, kind)
    return kind


def _kind_in_headings(draft: Draft, quantities: set[str]) -> str:
    """Return the one type of quote that the headings name, or "par" if they name none."""
    if quantities == {"any"}:
        _require_no_bare_price(draft)
    if draft.is_plain and any(c.heading.key in OWN_FIGURES for c in draft.figures if c.party):
        return "par"  # foreign_bp and domestic_bp count alone
    kinds = quantities & {*QUOTE_KINDS}
    if len(kinds) > 1 or {"spread", "upfront"} <= quantities:
        typed = [c for c in draft.figures if c.quantity in (*QUOTE_KINDS, "spread")]
        raise draft.error(
            f"it has quotes of several types, in {_texts(typed)}; choose one in [market], as in "
            'quote_type = "upfront", "quoted" or "par"'
        )
    return kinds.pop() if kinds else "par"


def _quantities_to_read_as(draft: Draft, kind: str, quantities: set[str]) -> set[str]:
    """Return which of the `quantities` in the headings are read as quotes of this kind.

    "any" stands for a heading that names no quantity. Headings that name only another kind are
    refused, unless the user has described the columns.
    """
    is_described = "kind" in draft.stated or any(column.is_written for column in draft.figures)
    if kind in ("price", "upfront"):
        if kind == "upfront" and kind in quantities:
            return {kind}
        if "any" in quantities or not is_described:
            return {"any"}
        if kind == "price":
            return quantities
    if kind in quantities:
        return {kind, "any"}
    if quantities & {"spread", "any"}:
        return {"spread", "any"}
    if is_described:
        return quantities
    if other_kinds := quantities & {*QUOTE_KINDS}:
        raise draft.error(
            f"its headings say {listed(IN_WORDS[other] for other in other_kinds)}, but "
            f'quote_type = "{kind}"; remove that key, or correct it'
        )
    return {"rate"}


def _note_prices_near_par(draft: Draft, kind: str) -> None:
    """Note a column that looks like bond-style prices, but is read as another kind of quote."""
    prices = _prices_near_par(draft)
    if not prices:
        return
    note = (
        f"{prices[0].heading.text} is near 100, but is read as {IN_WORDS[kind]}, and not as "
        '100 less the upfront; if it is that, say so in [market], as in quote_type = "price"'
    )
    if kind != "upfront":
        note += '; and if not, say unit = "bp" beside `file`'
    draft.notes.append(note)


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
    """Refuse a column headed just Price, or only note it if the table looks like one of spreads."""
    prices = list(filter(_is_headed_price, draft.figures))
    if not prices or "unit" in draft.stated or "column" in draft.source.options:
        return
    what = f"{prices[0].heading.text} may be a spread or an upfront"
    cure = 'say which in [market], as in quote_type = "par", "quoted" or "upfront"'
    if near_par := _prices_near_par(draft):
        what = f"{near_par[0].heading.text} may be 100 less the upfront, a spread or an upfront"
        cure = (
            'if it is the first, say so in [market], as in quote_type = "price"; and if it is a '
            'spread, say unit = "bp" beside `file`'
        )
    if not (has_a_range(draft.sheet.headings) or "cds" in prices[0].heading.words):
        raise draft.error(f"{what}; {cure}")
    if not near_par:  # those get a note whatever they are read as
        draft.notes.append(f"{what}, and is read as a par spread; {cure}")


def kind_of_rates(draft: Draft, given: str) -> str:
    """Return the kind of a curve's rates, such as "zero", and keep only the columns of that kind.

    `given` is the scenario's key `rates`, or "" if the headings must say.
    """
    for column in draft.figures:
        if column.quantity == "quoted":  # as in "yield quoted at par", which is no CDS quote
            words = tuple({*column.heading.words} - {"quoted"})
            quantity = quantity_of(replace(column.heading, words=words))
            draft.change(column, quantity=quantity or "any")
    if kind := _zero_or_discount_in_headings(draft, given):
        _keep(draft, kind)
        return kind
    _keep(draft, "rate", "any")
    if not given:
        raise draft.error(
            f"{_texts(draft.figures)}: these may be rates of several kinds; "
            "say which beside `file`, "
            'as in rates = "zero", or "swap", "ois", "par_yield", "discount" or "fx_forward"'
        )
    return given


def _zero_or_discount_in_headings(draft: Draft, given: str) -> str | None:
    """Return "zero" or "discount", if a heading says so and the kind `given` allows it.

    Either gives the same curve, so one may stand in for the other where no column fits `given`.
    """
    if given not in ("", "zero", "discount"):
        return None
    quantities = _quantities(draft, given)
    if given in quantities:
        return given
    if given:
        is_described = any(column.is_written for column in draft.figures)
        if is_described or quantities & {"rate", "any"}:
            return None
    elif draft.is_plain:
        quantities &= {c.quantity for c in draft.figures if c.heading.key in OWN_FIGURES}
    return next((kind for kind in ("discount", "zero") if kind in quantities), None)


def _keep(draft: Draft, *quantities: str) -> None:
    """Keep the columns of these quantities, and of them the ones that are understood best."""
    candidates = draft.headed("", "figure")
    draft.keep(lambda column: column.quantity in quantities, "it holds another kind of figure")
    if not draft.figures:
        raise draft.error(
            f"no column is headed as these figures are, among {_texts(candidates) or 'none'}; name "
            f"it beside `file`, as in {_key_to_name_figures(draft, candidates)}"
        )
    draft.is_plain &= any(column.heading.key in OWN_FIGURES for column in draft.figures)
    if "column" not in draft.source.options:
        _prefer_clearest_headings(draft)


def _key_to_name_figures(draft: Draft, candidates: Sequence[Column]) -> str:
    """Return a line of a scenario file that would make figures of the likeliest candidate."""
    numeric = [c for c in candidates if c.heading.text and draft.is_mostly(c, is_number)]
    column = (numeric or candidates or draft.columns[-1:])[0]
    if column.heading.text and column.quantity == "any" and "column" not in draft.source.options:
        return f"column = {as_toml(column.heading.text)}"
    return line_for(draft.sheet, column.position, "figure")


def _prefer_clearest_headings(draft: Draft) -> None:
    """Drop columns of numbers where others have clearer headings, rule by rule."""
    with_ask = {(c.party, c.tenor) for c in draft.figures if c.price == "ask"}

    def may_be_bid_ask_spread(column: Column) -> bool:
        is_bare_spread = column.quantity == "spread" and not column.price
        return is_bare_spread and (column.party, column.tenor) in with_ask

    if draft.is_plain:
        draft.prefer(lambda c: c.heading.key in OWN_FIGURES, "our own headings count alone")
    draft.prefer(lambda c: not c.is_run_together, _PLAINER)
    if clear := [column for column in draft.figures if not column.is_vague]:
        draft.prefer(lambda c: not c.is_vague or _fills_a_gap(c, clear), _PLAINER)
    if draft.label("tenor"):
        draft.prefer(lambda c: not c.tenor, "it has a tenor, and so have the rows")
    elif not (draft.has_names_in_headings and "tenor" in draft.stated):
        draft.prefer(lambda c: c.tenor, "it has no tenor, and other headings have")
    draft.prefer(lambda c: not may_be_bid_ask_spread(c), "it may be the gap between bid and ask")


def _fills_a_gap(column: Column, clear: Sequence[Column]) -> bool:
    """Return whether a column with a vague heading has a tenor that the `clear` columns lack.

    Spread 3Y D14 belongs between Spread 1Y and Spread 5Y, unless Spread 3Y is there too.
    """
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
    """Return a tenor in a form that is equal for 1Y and 12M, or the text if it is no tenor."""
    try:
        return text and (tenor(text) or text)
    except RefusalError:
        return text


def note_strays(draft: Draft, candidates: Sequence[Column]) -> None:
    """Note the columns left out that seem to hold a tenor or a currency which no other has.

    `candidates` are the columns as their headings alone had them, before any was dropped.
    """
    if draft.is_plain or "column" in draft.source.options:
        return

    def currency_and_tenor(column: Column) -> tuple[str, object]:
        is_usual = column.party in ("", "domestic", draft.asked.currency)
        return "" if is_usual else column.party, _period(column.tenor)

    covered = {currency_and_tenor(column) for column in draft.figures}
    strays = [
        column
        for column in candidates
        if _is_left_out_by_a_guess(draft, column)
        and _looks_like_the_figures(draft, column)
        and currency_and_tenor(column) not in covered
    ]
    if strays:
        draft.notes.append(
            "these columns look like those that were taken, and are left out: "
            f"{listed(draft.sheet.label(c.position) for c in strays)}; say what they are beside "
            f'file, as in {line_for(draft.sheet, strays[0].position, "figure")}, or "ignore"'
        )


def _is_left_out_by_a_guess(draft: Draft, column: Column) -> bool:
    """Return whether a column has no use, though the scenario says nothing against it."""
    now = draft.columns[column.position]
    if now.is_written or now.role == "figure" or now.position in draft.roles:
        return False
    is_in_a_wanted_currency = column.party in ("", *SIDES, *draft.asked.codes)
    return is_in_a_wanted_currency and not now.objection.startswith(NOT_SELECTED)


def _looks_like_the_figures(draft: Draft, column: Column) -> bool:
    """Return whether a column that was left out resembles those already chosen as quotes.

    It must hold numbers. If the chosen columns are one for each tenor, it must lie among them or
    have a digit in its heading. Otherwise its heading must name a currency and no tenor. A column
    whose heading rules it out as a quote, such as a coupon's, never counts.
    """
    if column.objection or column.is_numbered or is_about_a_figure(column.heading):
        return False
    if any(figure.tenor for figure in draft.figures):  # each tenor has a column
        chosen_positions = [figure.position for figure in draft.figures]
        is_among_them = not column.role and min(chosen_positions) < column.position < max(
            chosen_positions
        )
        may_name_a_tenor = bool(re.search(r"\d", column.heading.text))
        is_alike = column.role in ("", "figure") and (may_name_a_tenor or is_among_them)
    else:
        names_a_currency = bool(column.party) and not draft.assigned("currency")
        is_alike = column.role == "figure" and names_a_currency and not column.tenor
    return is_alike and any(map(is_number, draft.sample(column)))
