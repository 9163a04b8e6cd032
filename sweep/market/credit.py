"""What quotes are on: a name, a tier and restructuring clauses, as far as their table says."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Credit:
    #: Each way in which the table calls it, such as a ticker and a short name.
    names: tuple[str, ...] = ()
    #: What `select` or `column` chose under a heading that is not known. It may be the name.
    choices: tuple[str, ...] = ()
    #: What the rest of the table has in those places.
    others: frozenset[str] = field(default=frozenset(), repr=False)
    tier: str = ""
    #: The clauses that are stated, by side.
    clauses: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
