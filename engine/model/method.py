"""How a scenario is solved."""

from dataclasses import dataclass

#: Each solver and its default tolerance.
SOLVERS = {"reduced": 1e-4, "full": 5e-4, "montecarlo": 1e-3, "crank-nicolson": 1e-4}
LEGS = ("exact", "paper")
GRIDS = ("auto", "paper")
#: How the hazard is fitted to quotes, and what shocks of quotes do to an implied jump.
HAZARDS, JUMPS = ("scaled", "isda"), ("held", "refitted")
#: The settings that may differ from cell to cell. Among a cell's numbers, a word is its place here.
WORDS = {"solver": tuple(SOLVERS), "legs": LEGS, "hazard": HAZARDS}
CELL_SETTINGS = (*WORDS, "tolerance")


@dataclass(frozen=True)
class Method:
    solver: str = "reduced"
    legs: str = "exact"
    #: The error allowed in each spread, relative to max(spread, 1 bp).
    tolerance: float = SOLVERS["reduced"]
    grid: str = "auto"
    #: None: as many as the tolerance needs.
    paths: int | None = None
    seed: int = 0
    interpolate: bool = False
    #: These two are keys of [market].
    hazard: str = "scaled"
    jump: str = "held"

    @property
    def refits_jump(self) -> bool:
        return self.jump == "refitted"

    @property
    def paper_legs(self) -> bool:
        return self.legs == "paper"
