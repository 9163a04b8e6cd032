"""A trade is priced on its own name and tier, or not at all. All figures are invented."""

import re
import tomllib

import pytest

from sweep import BadInputError
from sweep.loading.loader import load

TERMS = {"side": "buy", "notional": 1e7, "currency": "USD", "coupon_bp": 100, "maturity": "5Y"}


def book(quoted, *trades, market=None, overrides=None, **keys):
    """Each of `quoted` and `trades` is a name, or the cells that label a row."""

    def rows(entries, heading, more):
        labels = (each if isinstance(each, dict) else {heading: each} for each in entries)
        return [own | more(k) for k, own in enumerate(labels)]

    quotes = rows(quoted, "Name", lambda k: {"5Y": 100 + k})
    table = {"quotes": quotes, "trade_date": "2021-03-01", "domestic": "USD"}
    trades = rows(trades, "Reference Entity", lambda k: {"id": f"T{k}"} | TERMS)
    document = {"market": table | (market or {"names": "all"}), "book": {"trades": trades, **keys}}
    return load(document, overrides)


def names(scenario):
    return next(each.values.tolist() for each in scenario.coordinates if each.name == "name")


def aliases_in(message):
    return tomllib.loads(re.search(r"aliases = \{.*?\}", message)[0])["aliases"]


def ways(first):
    """The keys of [market] for a book on many names, or on this one."""
    return {"names": "all"}, {"names": [first]}, {"names": first}, {"select": {"Name": first}}


@pytest.mark.parametrize(
    ("quoted", "traded"),
    [
        ("Nigeria", "Niger"),
        ("Niger", "Nigeria"),
        ("NIGERI", "Niger"),
        ("Nigeria", "Republic of Niger"),
        ("Australia", "Austria"),
        ("Bank of China", "Bank of America"),
        ("Acme Mining PLC", "Acme Mining Ltd"),
        ("Acme Inc", "Acme Corp"),
        ("Acme S.A.", "Acme N.V."),
        ("Republic of Georgia", "State of Georgia"),
        ("Disney", "Euro Disney"),
        ("Telecom Italia", "Telecom Ital"),
    ],
)
def test_a_like_name_is_refused_until_an_alias_states_it(quoted, traded):
    for market in ways(quoted):
        with pytest.raises(BadInputError, match=f"line 2: .*{traded}") as caught:
            book([quoted, "Borduria"], traded, market=market)
        aliases = dict.fromkeys(aliases_in(str(caught.value)), quoted)
        assert book([quoted, "Borduria"], traded, market=market, aliases=aliases).remarks == ()


@pytest.mark.parametrize(
    ("quoted", "traded"),
    [
        ("Acme Mining Ltd", "ACME  MINING LTD"),
        ("Acme Mining Ltd", "Acme Mining Limited"),
        ("Acme Mining Ltd", "Acme Mining"),
        ("Acme", "Acme S.p.A."),
        ("Rep Ruritania", "The Republic of Ruritania"),
        ("ITALY", "Republic of Italy"),
        ("McDonalds Corp", "McDonald's Corporation"),
        ("J.P. Morgan", "JPMorgan"),
        ("Société Générale", "Societe Generale"),
        ("RURITA", "RURITA CDS USD SR 5Y D14 Corp"),
    ],
)
def test_spellings_of_one_name_need_no_note(quoted, traded):
    for market in ways(quoted):
        assert book([quoted, "Borduria"], traded, market=market).remarks == ()


def test_an_exact_spelling_wins():
    quoted = ["Acme Mining", "Acme Mining Ltd", "Acme Mining PLC", "NIGER", "Nigeria"]
    scenario = book(quoted, *quoted[::-1])
    assert names(scenario) == quoted[::-1] and scenario.remarks == ()
    with pytest.raises(BadInputError, match=r'aliases: "NIGER" has quotes of its own'):
        book(quoted, "NIGER", aliases={"niger": "Nigeria"})


@pytest.mark.parametrize("market", ways("Acme Ltd"), ids=str)
def test_a_name_that_could_be_another_is_refused_even_if_that_is_not_chosen(market):
    with pytest.raises(BadInputError, match="Acme"):
        book(["Acme Ltd", "Acme PLC"], "Acme", market=market)
    book(["Acme Ltd", "Acme PLC"], "Acme", market=market, aliases={"Acme": "Acme Ltd"})


def test_a_ticker_does_not_bridge_two_legal_forms():
    with pytest.raises(BadInputError, match="Acme Ltd"):
        book([{"Ticker": "ACME", "Name": "Acme PLC"}], "Acme Ltd")


@pytest.mark.parametrize(
    ("quoted", "traded"), [("RURITA", "Republic of Ruritania"), ("Ruritania", "RURITA")]
)
def test_a_loose_match_gets_the_line_that_settles_it(quoted, traded):
    for market in ways(quoted):
        others = {'A "B"': "BORDUR"}
        (note,) = book([quoted, "BORDUR"], traded, market=market, aliases=others).remarks
        assert aliases_in(note) == others | {traded: quoted}
        assert not book([quoted, "BORDUR"], traded, market=market, aliases=aliases_in(note)).remarks


def test_choosing_a_name_leaves_out_only_what_is_surely_another():
    quoted = ["Telecom Italia", "Niger", "Nigeria"]
    kept = book(quoted, "Niger", "Nigeria", "Borduria", overrides={"name": "Nigeria"})
    assert kept.axes[0].values == ("T1",)
    with pytest.raises(BadInputError, match="Telecom Ital"):
        book(quoted, "Telecom Italia", "Telecom Ital", overrides={"name": "Telecom Italia"})


@pytest.mark.parametrize("aliases", ["RURITA", {"A": 1}, {"A": ""}, {"a": "X", "A": "Y"}])
def test_aliases_are_pairs_of_names(aliases):
    with pytest.raises(BadInputError, match=r"\[book\] aliases: "):
        book(["RURITA"], "RURITA", aliases=aliases)


def test_an_alias_of_a_name_with_no_quotes_is_named():
    with pytest.raises(BadInputError, match='"RURITB", by the alias of "Ruri"'):
        book(["RURITA"], "Ruri", aliases={"Ruri": "RURITB"})


SENIOR, SUB = ({"Name": "Ruritania", "Tier": tier} for tier in ("SNRFOR", "SUBLT2"))


def test_a_blank_tier_is_senior():
    blank = {"Issuer": "Ruritania", "Tier": ""}
    assert names(book([SUB, SENIOR], blank, blank | {"Tier": "Sub"})) == [
        "Ruritania",
        "Ruritania SUBLT2",
    ]
    for market in ways("Ruritania"):
        with pytest.raises(BadInputError, match="its tier is blank, which is senior"):
            book([SUB], blank, market=market)
        assert book([SUB], "Ruritania", market=market).remarks == ()


def test_a_trade_keeps_its_tier_when_another_is_chosen():
    with pytest.raises(BadInputError, match="it has no trade"):
        book([SENIOR, SUB], "Ruritania", overrides={"name": "Ruritania SUBLT2"})


def test_quotes_on_a_new_name_do_not_take_the_tier_above():
    scenario = book([SUB, {"Name": "Borduria", "Tier": ""}], {"Issuer": "Borduria", "Tier": "SNR"})
    assert names(scenario) == ["Borduria"]


@pytest.mark.parametrize(
    ("quoted", "traded"), [("Ford Mtr Co", "Ford Motor Company"), ("Acme Bk AG", "Acme Bank AG")]
)
def test_a_contraction_in_a_market_of_one_name_gets_a_note(quoted, traded):
    (note,) = book([quoted], traded, market={"hazard": "isda"}).remarks
    assert aliases_in(note) == {traded: quoted}
