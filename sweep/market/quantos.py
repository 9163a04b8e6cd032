"""Foreign quotes that are measured against the domestic quote of their tenor."""

import numpy as np

from engine.model.arrays import Floats

#: Each kind, with the unit of its figures.
UNITS = {"difference": "bp", "discount_bp": "bp", "discount": "%", "ratio": ""}


def outright(kind: str, domestic_bp: Floats, relative: Floats) -> Floats:
    found = {
        "difference": domestic_bp + relative,
        "discount_bp": domestic_bp - relative,
        "discount": domestic_bp * (100 - relative) / 100,
        "ratio": domestic_bp * relative,
    }
    return np.round(found[kind], 10)  # as if it had been written out


def relative(kind: str, domestic_bp: float, foreign_bp: float) -> float:
    return {
        "difference": foreign_bp - domestic_bp,
        "discount_bp": domestic_bp - foreign_bp,
        "discount": 100 * (1 - foreign_bp / domestic_bp),
        "ratio": foreign_bp / domestic_bp,
    }[kind]
