"""Which columns have the names, the currencies and the terms of the figures."""

import re

from sweep.messages.words import listed
from sweep.reading.tables.description import line_for
from sweep.reading.tables.guessing.columns import Column
from sweep.reading.tables.guessing.days import has_repeated_tenors
from sweep.reading.tables.guessing.draft import QUOTES, Draft
from sweep.reading.tables.guessing.tenors import STANDARD_COUPONS_BP
from sweep.reading.tables.headers import SHEET_NAME
from sweep.reading.tables.headings import heading, run_together
from sweep.reading.tables.labels import Labels
from sweep.reading.tables.series import credit_in, party_in, series_in
from sweep.reading.tables.spellings import is_number

#: These name the credit only if nothing else does.
LOOSE_NAMES = ("country", "curve", "curvename", "sheetname")
_IN_PERCENT = re.compile(r"(?i)(\bin |\()(per ?cent|%)")
_OF_COUPONS = {"fixed", "running", "leg", "premium", "rate", "spread"}


def _credits(draft: Draft, column: Column) -> Labels:
    texts = draft.sheet.labels(column.position)
    return texts.mapped(lambda text: " ".join(credit_in(text, draft.asked.codes)).strip())


def _count_pairs(one: Labels, other: Labels) -> int:
    return len(one.paired(other, lambda a, b: a and f"{a}\n{b}").stated)


def _labels_its_tenors(draft: Draft, column: Column) -> bool:
    """Return whether a column of seeming names only labels the tenors, one for each.

    Each contract may have a ticker of its own, and each rate a name.
    """
    tenors = draft.assigned("tenor")
    if not tenors or (draft.asked.subject == QUOTES and draft.asked.by_name):
        return False
    if len((credits := _credits(draft, column)).stated) < 2:
        return False
    has_one_each = _count_pairs(credits, draft.sheet.labels(tenors[0].position)) == len(
        credits.stated
    )
    if draft.asked.subject != QUOTES:
        return has_one_each
    are_tickers = all(re.search(r"\d", name) for name in credits.stated)
    return has_one_each and are_tickers


def _is_a_series(text: str) -> bool:
    parts = heading(text)
    return bool(parts.tenor) and (len(parts.words) > 1 or bool(party_in(text, ())))


def _rank(column: Column) -> tuple[bool, ...]:
    spelt = run_together(column.heading)
    return (
        not column.is_written,
        spelt in LOOSE_NAMES,
        spelt != "ticker",
        spelt in ("red", "redcode"),
    )


def _find_series_with_tenors(draft: Draft) -> None:
    """Mark the column of tenors as a series if it has names too, as in RURITA CDS SR 5Y."""
    for column in draft.assigned("tenor"):
        names = [series_in(heading(text), draft.asked.codes).name for text in draft.sample(column)]
        says_so = draft.is_mostly(column, lambda text: "cds" in heading(text).words)
        is_unheaded = not column.role and all(names) and (says_so or draft.asked.by_name)
        is_named = column.role in ("name", "series") or is_unheaded
        if column.is_written and column.role == "series":
            draft.roles[column.position] = "series", ""
        elif is_named and draft.asked.subject == QUOTES and not _labels_its_tenors(draft, column):
            draft.roles[column.position] = "series", "its cells have names and tenors"


def _role_of_names(draft: Draft, column: Column) -> str:
    """Return "series" if a column's cells say more than a name, and else "name".

    They may add a tenor, a currency, a tier or a clause. A role that the user wrote stands.
    """
    if column.is_written:
        return column.role
    if draft.is_mostly(column, _is_a_series):
        return "series"
    if draft.asked.by_name or len(texts := draft.texts(column)) < 2:
        return "name"
    return (
        "series"
        if len(_credits(draft, column).stated) < len(texts) and _has_one_credit(draft, column)
        else "name"
    )


def _has_one_credit(draft: Draft, column: Column) -> bool:
    return len(_credits(draft, column).stated) == 1


def find_names(draft: Draft) -> None:
    """Mark the columns that say what each row is quoted on: its name, aliases, series and tier."""
    _find_series_with_tenors(draft)
    for column in draft.headed("series", "alias"):
        draft.assign(column, column.role)
    needs_names = not draft.is_plain or draft.asked.by_name or has_repeated_tenors(draft)
    _assign_names(draft, _columns_of_names(draft, needs_names))
    if draft.asked.subject == QUOTES and (tiers := draft.label("tier")):
        has_one_tier = len(draft.texts(tiers)) == 1
        if tiers.is_written or needs_names or has_one_tier:
            draft.assign(tiers, "tier")


def _columns_of_names(draft: Draft, needs_names: bool) -> list[Column]:
    """Return the columns that name the rows' credits, the best first.

    Unless the table `needs_names` to tell its rows apart, only a column of one name counts.
    """

    def names_credits(column: Column) -> bool:
        if column.is_written:
            return True
        if not (needs_names or _has_one_credit(draft, column)):
            return False
        return column.heading.text != SHEET_NAME and not _labels_its_tenors(draft, column)

    columns = sorted(filter(names_credits, draft.headed("name")), key=_rank)
    if len(columns) > 1 and not draft.asked.by_name and not columns[0].is_written:
        # For one name, a column that tells more apart than the first must not be passed over.
        first = _credits(draft, columns[0])
        columns.sort(key=lambda c: _count_pairs(first, _credits(draft, c)) <= len(first.stated))
    return columns


def _assign_names(draft: Draft, columns: list[Column]) -> None:
    """Take the first of these columns as the name or the series, and later ones as aliases."""
    for column in columns:
        if column.position in draft.roles:
            continue
        has_series = bool(draft.assigned("series"))
        is_named_already = draft.assigned("name") or (has_series and column != columns[0])
        if _role_of_names(draft, column) == "series" and not has_series:
            draft.assign(column, "series", "its cells say more than a name")
        elif column.is_written or not is_named_already:
            draft.assign(column, "name")
        elif run_together(column.heading) not in LOOSE_NAMES:
            draft.assign(column, "alias")


def find_currency(draft: Draft) -> None:
    """Mark the column that gives each row's currency, unless the figures' headings give it."""
    headed = draft.label("currency")
    if headed and headed.is_written:
        draft.assign(headed, "currency")
    if all(figure.party for figure in draft.figures) or draft.assigned("currency"):
        return
    if headed:
        if not draft.is_plain or draft.asked.codes or has_repeated_tenors(draft):
            draft.assign(headed, "currency")
    elif not draft.is_plain or draft.asked.by_day:
        _find_currency_in_cells(draft)


def _find_currency_in_cells(draft: Draft) -> None:
    """Look for currencies in a column with no telling heading, or else within names or tickers."""

    def currency_in(text: str) -> str:
        return party_in(text, draft.asked.codes)

    for column in draft.by_cells(currency_in):
        if column.role != "instrument":
            draft.assign(column, "currency", "its cells name currencies")
            return
    for column in (*draft.assigned("name"), *draft.assigned("alias")):
        if column.is_written or not draft.is_mostly(column, currency_in):
            continue
        currencies = {currency_in(text) for text in draft.texts(column)}
        if len(currencies) == 1:
            draft.rest["currency"] = currencies.pop()
            draft.evidence.append(f"the currency is in the column {column.heading.text}")
        else:
            draft.roles[column.position] = "series", "its cells have currencies too"
        return


def note_title(draft: Draft) -> None:
    """Note a title that names another currency or unit than the figures are read in.

    Text above the header is no evidence to read by, but it may show a reading to be wrong.
    """
    title, asked, stated = draft.sheet.above, draft.asked, draft.stated
    says_currency = "currency" in (*stated, *draft.rest) or any(c.party for c in draft.figures)
    is_assumed = not (says_currency or draft.assigned("currency") or draft.assigned("series"))
    code = party_in(title, asked.codes)
    if is_assumed and asked.currency and code in asked.codes and code != asked.currency:
        draft.notes.append(
            f"its title says {code}, but its figures are read as {asked.currency}; say which "
            f'beside `file`, as in currency = "{code}"'
        )
    says_unit = (
        "unit" in stated
        or draft.assigned("unit")
        or any(
            column.heading.unit or "%" in "".join(draft.sample(column)) for column in draft.figures
        )
    )
    if asked.subject == QUOTES and not says_unit and _IN_PERCENT.search(title):
        draft.notes.append(
            "its title says percent, but its spreads are read as bp; "
            "say which beside `file`, as in "
            'unit = "percent"'
        )


def find_terms(draft: Draft, kind: str) -> None:
    """Assign the columns that qualify a quote or a rate, such as its unit, coupon or recovery.

    Which of them matter depends on the `kind` of the numbers. Of several columns with one role, the
    first for each currency is taken.
    """
    for column in draft.headed("unit"):
        draft.assign(column, "unit")
    if draft.asked.subject == QUOTES:
        for column in draft.headed("kind", "instrument"):
            has_currencies = draft.is_mostly(column, lambda text: party_in(text, draft.asked.codes))
            draft.assign(column, "instrument" if has_currencies else "kind")
        roles = ("clause", "recovery") if kind == "par" else ("clause", "recovery", "coupon")
    else:
        roles = ("instrument", "compounding") if kind == "zero" else ("instrument",)  # type: ignore[assignment]
    for role in roles:
        of_each_currency = {column.party: column for column in reversed(draft.headed(role))}
        for column in of_each_currency.values():
            draft.assign(column, role)
    if kind in ("upfront", "price") and not (draft.asked.has_coupon or draft.assigned("coupon")):
        _find_coupon_by_cells(draft, kind)


def _is_a_standard_coupon(text: str) -> bool:
    try:
        value = float(text.lower().removesuffix("bp").removesuffix("%"))
    except ValueError:
        return False
    return any(
        round(value * scale, 6) in STANDARD_COUPONS_BP for scale in (1, 1e4, 100 * ("%" in text))
    )


def _find_coupon_by_cells(draft: Draft, kind: str) -> None:
    """Look for the upfronts' coupon among unknown columns of numbers.

    An upfront means nothing without its coupon, so a column that may be one is taken, refused or
    noted, and never passed over in silence.
    """
    unused = [c for c in draft.headed("") if not c.is_written and draft.is_mostly(c, is_number)]
    unused = [c for c in unused if c.quantity in ("any", "rate", "spread")]
    for column in (c for c in unused if draft.is_mostly(c, _is_a_standard_coupon)):
        text = column.heading.text
        cure = line_for(draft.sheet, column.position, "coupon")
        if _OF_COUPONS & {*column.heading.words}:
            draft.assign(column, "coupon", "its cells are standard coupons")
            draft.notes.append(f"{text} is taken for the coupon of the upfronts; if so, say {cure}")
            return
        if not all(
            cell.removesuffix(".0") in ("100", "1%", "0.01") for cell in draft.texts(column)
        ):
            raise draft.error(
                f"{text or 'a column'} may be the coupon of the upfronts; if it is, say so beside "
                f"file, as in {cure}, and if not, set quote_coupon_bp in [market]"
            )
    if unused:
        cure = line_for(draft.sheet, unused[0].position, "coupon")
        draft.notes.append(
            "the upfronts are taken at a coupon of 100 bp; if "
            f"{listed(draft.sheet.label(c.position) for c in unused)} gives another, say so beside "
            f"file, as in {cure}, or set quote_coupon_bp"
        )
    elif kind == "price":
        draft.notes.append(
            "no column has the coupon of the prices, so it is taken as 100 bp; say it in [market], "
            "as in quote_coupon_bp = 100, or take it from a column by a pattern with {coupon}"
        )
