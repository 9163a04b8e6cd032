"""Check what a scenario asks for beyond prices: shocks, measures, derivatives and variables."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from engine.model.parameters import (
    PARAMETERS,
    is_shock,
    moves_quotes,
    parameter,
    quote_shift,
    split_address,
)
from engine.model.prices import has_curves
from store.schema import BOOKED, DOUBT, PNL, REALISED, STATUS, VALUES
from sweep.loading.arrays import is_array
from sweep.loading.stages import Document, Parameters
from sweep.market.markets import Markets
from sweep.messages.problems import Problems, RefusalError
from sweep.messages.words import listed, shown
from sweep.reading import values
from sweep.scenario.resolved import Scenario
from sweep.scenario.variables import (
    BY_TENOR,
    CURVES,
    FIRST_MEASURES,
    IMPLIED_JUMP,
    MEASURES,
    cure_for,
    is_change,
    measure_name,
    names_of,
)

#: In `variables`, it stands for those that the scenario would have without that key.
_ALL = "all"


@dataclass(frozen=True)
class Measures:
    #: The variables of a book's measures.
    names: tuple[str, ...] = ()
    #: Those that it has only through "all", and that "all" did not mean in release 0.2.0.
    gained_by_all: tuple[str, ...] = ()


def one_or_many(value: Any) -> list[Any]:
    """Return the entries of a list, or a list of just this value."""
    return list(value) if isinstance(value, list | tuple) else [value]


def require_market_for(name: str, document: Document, market: Markets | None) -> None:
    """Refuse an address or a shock with no [market], and the shift of a quote that is not there."""
    address, plain = split_address(name)
    if address and not document.has_market:
        raise RefusalError(f"{address} is an address, which needs [market]; add that, or remove it")
    if is_shock(plain) and not document.has_market:
        raise RefusalError("it moves the market, so it needs [market]; add that, or remove it")
    if market and is_shock(plain) and plain not in PARAMETERS:
        _require_quote_for(plain, market)


def _require_quote_for(shift: str, market: Markets) -> None:
    side = "foreign" if moves_quotes(shift, "foreign") else "domestic"
    live = [quote_shift(tenor, side) for tenor in market.tenors(side)]
    expired = [quote_shift(tenor, side) for tenor in market.run_out]
    if shift not in live and shift not in expired:
        cure = f"choose from {listed(live)}" if live else "remove it, or add such quotes"
        raise RefusalError(f"there is no such {side} quote; {cure}")


def _named_variables(document: Document) -> list[str]:
    """Return the entries of `variables`, or else "all", and the variable of any search."""
    given = document.tables.get("variables", _ALL)
    names = [str(name).strip() for name in (given if is_array(given) else [given])]
    search = document.tables.get("search")
    if isinstance(search, Mapping) and isinstance(search.get("variable"), str):
        names.append(search["variable"].strip())
    return names


def _written_measures(document: Document, problems: Problems) -> list[Any]:
    """Return the measures that [book] lists, and those of the variables that are named."""
    if not document.has_book:
        return []
    measures = one_or_many(document.table("book", problems).get("measures", []))
    for name in _named_variables(document):
        if name in BOOKED and name != REALISED:
            measures.append(PNL)
        elif measure_name(name) in MEASURES:
            measures.append(measure_name(name))
    return measures


def asks_for_profit(document: Document, problems: Problems) -> bool:
    """Return whether a book wants its profit. This can be told before its measures are checked."""
    return any(str(name).strip().lower() == PNL for name in _written_measures(document, problems))


def read_measures(
    document: Document, parameters: Parameters, market: Markets, problems: Problems
) -> Measures:
    """Return the variables that [book] measures asks for, with "all" spelt out.

    A measure may give several, such as one for each tenor. The result also lists those that only
    "all" brings in and that are not among `FIRST_MEASURES`, since an older cube may lack them.
    """
    applicable = [
        name
        for name, measure in MEASURES.items()
        if parameters.implies_jump or measure.quotes != "foreign"
    ]
    wanted: list[str] = []
    named = set(FIRST_MEASURES)
    for written in _written_measures(document, problems):
        with problems.at("[book] measures"):
            measure = values.keyword(written, (*MEASURES, PNL, "all"))
            if measure not in (*applicable, PNL, "all"):
                raise RefusalError(
                    f"{measure} moves foreign quotes, which only an implied jump reads; set "
                    'gamma_z = "implied", or remove it'
                )
            wanted += applicable if measure == "all" else [measure]
            named.add(measure)
    has_events = bool(document.table("market", problems).get("events"))
    measure_of = {
        name: measure
        for measure in wanted
        for name in names_of(measure, market, has_events=has_events)
    }
    gained_by_all = [name for name, measure in measure_of.items() if measure not in named]
    return Measures(tuple(measure_of), tuple(gained_by_all))


def _stands_for(word: str, scenario: Scenario) -> Sequence[str]:
    """Return the variables that one entry of the key `variables` asks for."""
    if word == _ALL:
        return [variable.name for variable in scenario.every_variable]
    if word.endswith(BY_TENOR) and word in MEASURES and scenario.has_book:
        return names_of(word, scenario.valued_markets)
    return [] if word in (STATUS.name, DOUBT.name) else [word]  # every cube has those two


def with_named_variables(scenario: Scenario, document: Document, problems: Problems) -> Scenario:
    """Return the scenario with only the variables that its key `variables` and its search name."""
    named = _named_variables(document)
    names = [name for word in named for name in _stands_for(word, scenario)]

    # Checking the names lays out the cells. It is done on the result, so that it is done once.
    narrowed = replace(scenario, kept=tuple(names))
    known = [variable.name for variable in narrowed.every_variable]
    answers = [variable.name for variable in narrowed.answers]
    unknown = [name for name in dict.fromkeys(names) if name not in (*known, *answers)]
    searched = scenario.search.variable if scenario.search else None
    for name in unknown:
        key = "[search] variable" if name == searched else "variables"
        problems.add(key, f"there is no {shown(name)}; {cure_for(name, [*known, *CURVES])}")
    if searched and searched not in (*known, *unknown):
        problems.add("[search] variable", f"{searched} cannot be searched; choose one price")
    if not names and not problems.found:
        problems.add("variables", 'it names none; list some, as in ["basis"], or remove it')
    if unknown:
        return replace(scenario, kept=tuple(name for name in names if name in known))
    return scenario if _ALL in named and not has_curves(names) else narrowed


def read_derivatives(
    document: Document,
    parameters: Parameters,
    market: Markets | None,
    measures: Collection[str],
    problems: Problems,
) -> dict[str, list[str]]:
    """Return each variable of [derivatives], with the parameters that it is differentiated by."""
    differentiable = [name for name in VALUES if name != "error_bp"]
    if parameters.implies_jump:
        differentiable.append(IMPLIED_JUMP.name)
    if document.has_book:
        differentiable.append("value")
        differentiable += [name for name in measures if not is_change(name) and name not in BOOKED]

    derivatives: dict[str, list[str]] = {}
    for variable, spellings in document.table("derivatives", problems).items():
        for spelling in one_or_many(spellings):
            with problems.at(f"[derivatives] {variable}"):
                _require_differentiable(variable, differentiable, measures)
                name = _continuous_parameter(spelling, document, market)
                if name not in derivatives.setdefault(variable, []):
                    derivatives[variable].append(name)
    return derivatives


def _require_differentiable(
    variable: str, differentiable: Collection[str], measures: Collection[str]
) -> None:
    if variable in measures and variable not in differentiable:
        raise RefusalError("it is itself a change; sweep the parameter, and use --derivative")
    if variable == "value" and variable not in differentiable:
        raise RefusalError("only a book has a value; add [book], or choose upfront")
    values.choice(variable, tuple(differentiable))


def _continuous_parameter(spelling: Any, document: Document, market: Markets | None) -> str:
    """Return the usual name of a parameter, or refuse it if no derivative can be taken by it."""
    try:
        name = values.parameter_name(str(spelling))
        require_market_for(name, document, market)
        if parameter(name).whole or (name == "maturity" and document.has_market):
            raise RefusalError("it moves only in steps; sweep it, and use --derivative")
    except RefusalError as refusal:
        raise RefusalError(f"{shown(spelling)}: {refusal}") from None
    return name
