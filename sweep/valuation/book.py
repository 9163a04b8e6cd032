"""The one `Instrument` that values all the trades of a request."""

from sweep.valuation.cds import Cds
from sweep.valuation.claim import WithCreditEvents
from sweep.valuation.forward import WithForwards
from sweep.valuation.instrument import Instrument
from sweep.valuation.request import Request


def instrument_for(request: Request, cds: Cds, tolerance: float) -> Instrument:
    """Return the CDS, together with each other kind of trade that the request has."""
    instrument: Instrument = cds
    if request.claims:
        instrument = WithCreditEvents(instrument, cds.effects)
    if request.forwards:
        instrument = WithForwards(instrument, cds.effects, tolerance)
    return instrument
