"""Options as people write them, turned into what IPOPT reads."""

from collections.abc import Mapping
from typing import Any

import numpy as np

_LARGEST_INTEGER = 2**31 - 1


def as_ipopt_reads(options: Mapping[str, Any]) -> dict[str, Any]:
    """True is "yes", and 1e3 is 1000. The prefix OF_, Pyomo's mark for the options file, is not needed."""
    return {str(key).removeprefix("OF_"): _value(str(key), value) for key, value in options.items()}


def _value(key: str, value: Any) -> int | float | str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if key.endswith(("_file", "_file_name")):
        return str(value)
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return {"true": "yes", "false": "no"}.get(str(value).lower(), str(value))
    return int(number) if number.is_integer() and abs(number) <= _LARGEST_INTEGER else number
