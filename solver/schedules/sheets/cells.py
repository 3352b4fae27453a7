"""Users' text stays text in a spreadsheet."""

import re
from typing import Any

# What XML cannot hold or would change, and the start of what Excel would take for an escape of its own.
_UNSAFE_IN_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def inert(value: Any) -> Any:
    """A cell of a CSV file. A spreadsheet would run text such as =1+1, so such text gets a leading apostrophe."""
    is_formula = isinstance(value, str) and (
        value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
    )
    return "'" + value if is_formula else value


def escaped(text: str) -> str:
    """A cell of a workbook, with control characters written as Excel writes them: _x0007_."""
    return _UNSAFE_IN_XML.sub(lambda match: f"_x{ord(match[0]):04X}_", text)
