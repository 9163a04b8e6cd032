"""Whether the trades of a book on one name are on the name of the quotes."""

from collections.abc import Iterable, Sequence
from functools import cached_property

from sweep.market.credit import Credit
from sweep.messages.words import listed, shown
from sweep.reading.book.naming.aliases import Aliases
from sweep.reading.book.naming.names import TELLING, Directory, Likeness, Name, could_be_another


class OneName:
    """Judges names by those that the table of quotes has."""

    def __init__(self, credit: Credit, aliases: Aliases) -> None:
        self._credit, self._aliases = credit, aliases
        self._stated = [Name.of(text) for text in credit.names]
        #: What the quotes call it, the best first.
        self.spellings = [*credit.names, *(t for t in credit.choices if len(t) >= TELLING)]
        self._ours = Directory(("", text) for text in self.spellings)

    @cached_property
    def _others(self) -> Directory:
        def is_another(name: Name) -> bool:
            return len(name.key) > 1 and self._ours.find(name).likeness < Likeness.SAME_WORDS

        return Directory((text, text) for text in self._credit.others if is_another(Name.of(text)))

    def likeness(self, name: Name) -> Likeness:
        ours = self._ours.find(name)
        is_unsure = Likeness.NONE < ours.likeness < Likeness.SAME_WORDS
        if is_unsure and could_be_another(ours, self._others.find(name)):
            return Likeness.NONE
        return ours.likeness

    def is_ours(self, name: Name) -> bool:
        return self.likeness(name) > Likeness.NONE

    def _mentions_another(self, name: Name) -> bool:
        """For text that may be anything, and so must have the other name exactly."""
        capitals = (word for word in name.words if word in name.text)
        keys = (key for key in (name.key, *capitals) if len(key) >= TELLING)
        return not self.is_ours(name) and any(map(self._others.has_key, keys))

    def _is_contradicted(self, name: Name) -> bool:
        alike = [stated for stated in self._stated if stated.shape == name.shape]
        is_a_near_miss = bool(self._ours.resembling(name))
        return is_a_near_miss or (bool(alike) and all(map(name.contradicts, alike)))

    @property
    def is_stated(self) -> bool:
        return bool(self._stated)

    def _not_ours(self, name: Name) -> str:
        ours = listed(self._credit.names or self.spellings, 3)
        return f"it is on {self._aliases.described(name.text)}, but the quotes are on {ours}"

    def objections(self, names: Sequence[Name], is_confirmed: bool) -> dict[str, str]:
        """Return why each text in a column of names cannot be our name, for those that cannot.

        `is_confirmed`: whether another column shows that the trades are on our name.
        """
        reasons = {}
        has_ours = any(map(self.is_ours, names))
        for name in (name for name in names if not self.is_ours(name)):
            is_refuted = self._is_contradicted(name) and not is_confirmed
            if has_ours or is_refuted or self._others.find(name).entities:
                reasons[name.text] = self._not_ours(name)
            elif not name.likeness(names[0]):
                reasons[name.text] = (
                    f"a book is on one name, but it is on {shown(name.text)} and another trade "
                    f"on {shown(names[0].text)}"
                )
        return reasons

    def objections_to_any_text(self, texts: Iterable[str]) -> dict[str, str]:
        """Return an objection to each text of an unknown column that names another entity."""
        names = list(map(Name.of, texts)) if self.spellings else []
        has_ours = any(map(self.is_ours, names))
        return {
            name.text: self._not_ours(name)
            for name in names
            if self._mentions_another(name)
            or (has_ours and not self.is_ours(name) and self._is_contradicted(name))
        }
