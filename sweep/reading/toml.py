"""Parse a TOML file, or say how to cure the line that is not TOML."""

import re
import tomllib
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from sweep.errors import BadInputError
from sweep.messages.words import shown
from sweep.reading.text import OFFICE, ZIP, decode, read_bytes

MOST_BYTES = 10_000_000
_loads = lru_cache(maxsize=2)(tomllib.loads)


def parse(path: Path) -> tuple[str, Mapping[str, Any]]:
    """Return a TOML file's text and its tables, or refuse it with the line at fault.

    Calls share the tables of the same text, so do not change them.
    """
    data = read_bytes(path, MOST_BYTES)
    if data.startswith((ZIP, OFFICE)):
        raise BadInputError(f"{path}: this is a workbook or an archive; a scenario is a TOML file")
    text = decode(data)
    try:
        return text, _loads(text)
    except (ValueError, RecursionError) as error:
        lines = text.split("\n")
        line_match = re.search(r"at line (\d+)", str(error))
        number = int(line_match[1]) if line_match else len(text.rstrip().split("\n"))
        line = lines[number - 1].strip()
        raise BadInputError(
            f"{path}: line {number} is not valid TOML: {error}: {shown(line)}; {_toml_cure(line)}"
        ) from None


def _toml_cure(line: str) -> str:
    """Return advice for a line that is not valid TOML, by the first common slip that it shows."""
    cures = {
        "[\u201c\u201d\u2018\u2019]": "use straight quotes",
        "[\u2212\u2013]": "use a plain minus sign",
        "[\u00a0\u200b\u202f]": "replace the non-breaking or invisible space",
        r"=\s*-?\d+,\d": "use a decimal point",
        r"\d\s*%": "write a fraction, such as 0.45 for 45%",
        r"[=,\[]\s*-?\.\d": "write 0.5, not .5",
        r"\\": "write paths with / or in single quotes",
        r"=\s*[A-Za-z]": "put text in double quotes",
    }
    matching = (cure for pattern, cure in cures.items() if re.search(pattern, line))
    return next(matching, "correct that line")
