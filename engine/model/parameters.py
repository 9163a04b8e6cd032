"""Every parameter, declared once. Validation, help, cube attributes and the manual read this."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

#: A number, or one of a parameter's words.
Value = float | str


@dataclass(frozen=True)
class Parameter:
    name: str
    default: float
    low: float
    high: float
    unit: str
    meaning: str
    #: What to tell somebody whose value is out of range.
    advice: str = ""
    whole: bool = False
    #: What may be written in the place of a number, to take the value from the market.
    words: tuple[str, ...] = ()


#: A `gamma_z` that is fitted to the foreign quotes, an `R0` that is the quotes' own, and a
#: volatility or a correlation that is estimated from their history.
IMPLIED, MARKET, HISTORICAL = "implied", "market", "historical"
_FRACTION = "it is a fraction, so write 0.45 for 45%"
_RATE = "it is a fraction a year, so write 0.03 for 3%"
_VOLATILITY = "it is a fraction, so write 0.2 for 20%"
_LOGARITHM = "it is the logarithm of the hazard rate, so write -4.6 for 1% a year"
_JUMP = "it is a relative change, so write -0.5 for a fall of 50%"
_FACTOR_NAMES = {"z": "FX", "y": "log hazard", "rf": "foreign rate", "R": "recovery"}

#: Each correlation and the two factors that it joins.
CORRELATIONS = {
    f"rho_{a}_{b}": (a, b)
    for a, b in (("z", "R"), ("y", "R"), ("rf", "R"), ("z", "y"), ("z", "rf"), ("y", "rf"))
}

_DECLARED = (
    Parameter("R0", 0.45, 0, 1, "1", "recovery today", _FRACTION, words=(MARKET,)),
    Parameter("kappa_R", 0, 0, 50, "1/year", "mean reversion of recovery"),
    Parameter("theta_R", 0.1, 0, 1, "1", "long-run recovery", _FRACTION),
    Parameter("sigma_R", 0, 0, 5, "1/sqrt(year)", "volatility of recovery", _VOLATILITY),
    Parameter("rf0", 0.03, 0, 1, "1/year", "foreign short rate today", _RATE),
    Parameter("kappa_rf", 0.08, 0, 50, "1/year", "mean reversion of the foreign rate"),
    Parameter("theta_rf", 0.1, 0, 1, "1/year", "long-run foreign rate", _RATE),
    Parameter("sigma_rf", 0.08, 0, 2, "1/year", "volatility of the foreign rate", _VOLATILITY),
    Parameter("gamma_rf", 0, -1, 20, "1", "jump of the foreign rate at default", _JUMP),
    Parameter("y0", -4.089, -20, 3, "ln(1/year)", "log hazard today", _LOGARITHM),
    Parameter("kappa_y", 0.0001, 0, 50, "1/year", "mean reversion of log hazard"),
    Parameter("theta_y", -210, -10_000, 10_000, "ln(1/year)", "long-run log hazard", _LOGARITHM),
    Parameter(
        "sigma_y",
        0.4,
        0,
        5,
        "1/sqrt(year)",
        "volatility of log hazard",
        _VOLATILITY,
        words=(HISTORICAL,),
    ),
    Parameter("z0", 1.15, 1e-9, 1e9, "domestic/foreign", "exchange rate today"),
    Parameter(
        "sigma_z", 0.1, 0, 3, "1/sqrt(year)", "volatility of FX", _VOLATILITY, words=(HISTORICAL,)
    ),
    Parameter("gamma_z", 0, -1, 10, "1", "jump of FX at default", _JUMP, words=(IMPLIED,)),
    Parameter("r", 0.02, -0.2, 1, "1/year", "domestic short rate", _RATE),
    *(
        Parameter(
            name,
            0,
            -1,
            1,
            "1",
            f"correlation of {_FACTOR_NAMES[a]} and {_FACTOR_NAMES[b]}",
            "it is a correlation, so write 0.8 for 80%",
            words=(HISTORICAL,) * (name == "rho_z_y"),
        )
        for name, (a, b) in CORRELATIONS.items()
    ),
    Parameter("maturity", 5, 0, 100, "year", "maturity of the contract", "it is in years"),
    Parameter("coupons_per_year", 24, 1, 366, "1/year", "coupons a year", whole=True),
    Parameter(
        "settlement_lag",
        0,
        0,
        5,
        "year",
        "time from default to settlement",
        "it is in years, so write 0.08 for a month",
    ),
    Parameter("coupon_bp", 100, 0, 100_000, "bp", "running coupon behind the upfront"),
    Parameter(
        "quote_scale",
        1,
        0.001,
        1000,
        "1",
        "factor on every domestic quote",
        "write 2 to double them",
    ),
    Parameter("quote_shift_bp", 0, -50_000, 50_000, "bp", "added to every domestic quote"),
    Parameter(
        "foreign_quote_scale",
        1,
        0.001,
        1000,
        "1",
        "factor on every foreign quote",
        "write 2 to double them",
    ),
    Parameter("foreign_quote_shift_bp", 0, -50_000, 50_000, "bp", "added to every foreign quote"),
    Parameter("gamma_z_shift", 0, -11, 11, "1", "added to the jump of FX", _JUMP),
    Parameter(
        "fx_scale",
        1,
        0.001,
        1000,
        "1",
        "factor on the exchange rate",
        "write 0.9 for a fall of the foreign currency by 10%",
    ),
    *(
        Parameter(f"{side}_rate_shift_bp", 0, -2000, 5000, "bp", f"added to the {side} zero rates")
        for side in ("domestic", "foreign")
    ),
)

PARAMETERS = {parameter.name: parameter for parameter in _DECLARED}
DEFAULTS = {parameter.name: float(parameter.default) for parameter in _DECLARED}
ALIASES = {f"rho_{b}_{a}": name for name, (a, b) in CORRELATIONS.items()}

#: The parameters of each factor's own equation.
FACTORS = {
    "y": ("y0", "kappa_y", "theta_y", "sigma_y", "rho_z_y", "gamma_z", "gamma_z_shift"),
    "R": ("R0", "kappa_R", "theta_R", "sigma_R", "rho_z_R"),
    "rf": ("rf0", "kappa_rf", "theta_rf", "sigma_rf", "rho_z_rf", "gamma_rf"),
}


#: They move the market, and need one. So does the shift of a single quote.
SHOCKS = (
    "quote_scale",
    "quote_shift_bp",
    "foreign_quote_scale",
    "foreign_quote_shift_bp",
    "domestic_rate_shift_bp",
    "foreign_rate_shift_bp",
)
#: What a book puts beside the parameters: the notional, negative for a seller of protection; 1 for
#: a trade in the foreign currency or 0 for one in the domestic; and its years of accrued premium.
POSITION, IS_FOREIGN, ACCRUED_YEARS = BOOK_TERMS = "position", "is_foreign", "accrued_years"
#: 1 in a cell whose jump is implied. Its `gamma_z` is 0, and adds to that as `gamma_z_shift` does.
IS_IMPLIED = "is_implied"


def span(dimension: int) -> str:
    """Zeros along a dimension that no parameter varies along, so that the cells still have it."""
    return f"span_{dimension}"


def is_span(name: str) -> bool:
    return name.startswith("span_")


def quote_shift(tenor: str = "", side: str = "domestic") -> str:
    """The parameter that moves a currency's quote of one tenor or end date, or all its quotes."""
    words = ["foreign" * (side == "foreign"), "quote_shift", tenor.replace("-", ""), "bp"]
    return "_".join(filter(None, words))


def quote_scale(side: str) -> str:
    return "foreign_quote_scale" if side == "foreign" else "quote_scale"


_HELD = "held_"


def held(shift: str) -> str:
    """A measure's own shift of quotes, under which even a refitted jump is held."""
    return _HELD + unheld(shift)


def unheld(shift: str) -> str:
    return shift.removeprefix(_HELD)


#: A name or a group may have this, as in RURITA.defaults, and nothing else may.
DEFAULTS_NOW = "defaults"
_DEFAULTS_NOW = Parameter(DEFAULTS_NOW, 0, 0, 1, "1", "default now", "write true or false", True)


@lru_cache(maxsize=4096)
def split_address(name: str) -> tuple[str, str]:
    """Whom a parameter is for, or "" if for all, and the plain parameter."""
    address, _, plain = name.rpartition(".")
    return address, plain


@lru_cache(maxsize=4096)
def declared(name: str) -> Parameter | None:
    """Return the declaration of the parameter with this name, or None if there is none.

    Beside the fixed names there are two families: a parameter that is aimed at part of a book with
    `@`, and the shift of one quote, such as `quote_shift_5Y_bp`.
    """
    if name in PARAMETERS:
        return PARAMETERS[name]
    if address := split_address(name)[0]:
        plain = split_address(name)[1]
        base = _DEFAULTS_NOW if plain == DEFAULTS_NOW else declared(plain)
        words = (IMPLIED,) if plain == "gamma_z" else ()
        return base and replace(
            base, name=name, meaning=f"{base.meaning}, for {address}", words=words
        )
    shift = re.fullmatch(r"(foreign_)?quote_shift_(\d+[MY]|\d{8})_bp", name, re.ASCII)
    if shift is None:
        return None
    meaning = f"added to the {'foreign' if shift[1] else 'domestic'} {shift[2]} quote"
    return replace(PARAMETERS["quote_shift_bp"], name=name, meaning=meaning)


def parameter(name: str) -> Parameter:
    return declared(unheld(name)) or PARAMETERS[name]


def moves_quotes(name: str, side: str) -> bool:
    return unheld(name).startswith("foreign_quote_" if side == "foreign" else "quote_")


def is_shock(name: str) -> bool:
    return name in SHOCKS or moves_quotes(name, "domestic") or moves_quotes(name, "foreign")


def is_scale(plain: str) -> bool:
    return plain.endswith("_scale")


def goes_on_top(plain: str) -> bool:
    """Return whether a parameter's values for several targets combine, as shocks do.

    For any other parameter, the value of the closest target replaces the rest.
    """
    return is_shock(plain) or plain in ("gamma_z_shift", "fx_scale")


def described() -> list[str]:
    """Return a line of help on each parameter: its default, its meaning and its unit."""
    lines = []
    for each in PARAMETERS.values():
        default = f"{each.name} = {each.default:g}"
        unit = "" if each.unit == "1" else f" [{each.unit}]"
        lines.append(f"{default:<26} {each.meaning}{unit}")
    return lines
