"""The tiers of a name's debt, as the labels of names spell them."""

#: Where a name is quoted in several tiers, the label of each but the senior ends in its code.
TIER_CODES = {
    "senior non-preferred": "SNRLAC",
    "junior subordinated": "JRSUBUT2",
    "preferred": "PREFT1",
    "subordinated": "SUBLT2",
    "secured": "SECDOM",
}


def without_tier(label: str) -> str:
    """Return ACME for the label ACME SUBLT2, and any label with no tier as it is."""
    name, _, last_word = label.rpartition(" ")
    return name if name and last_word in TIER_CODES.values() else label
