"""The independent blocks of the initial state and of the disturbance."""

from collections.abc import Mapping
from typing import Any

from steering_model.errors import Key, ProblemError
from steering_model.laws import Law, Samples, as_law
from steering_model.problem.values import Faults, as_float, as_list, read_number

Blocks = tuple[Law, ...]


def read_law(value: Any, key: Key, faults: Faults) -> Law | None:
    """A law, a number or a frozen scipy.stats law."""
    if as_float(value) is not None:
        value = read_number(value, key, faults)
        if value is None:
            return None
    try:
        return as_law(value)
    except ProblemError as error:
        faults.extend(fault.under(*key) for fault in error.faults)
        return None


def read_blocks(value: Any, key: Key, size: int | None, counted: str, faults: Faults) -> Blocks | None:
    """Laws whose sizes add up to `size`, the number of `counted` things. A lone law needs no list."""
    items = as_list(value)
    places = [(key, value)] if items is None else [((*key, i), item) for i, item in enumerate(items)]
    laws = [read_law(item, place, faults) for place, item in places]
    blocks = tuple(law for law in laws if law is not None)
    if len(blocks) < len(laws):
        return None
    total = sum(law.size for law in blocks)
    if size is not None and total != size:
        message = f"the sizes of the laws must add up to {size}, the number of {counted}; found {total}"
        if total > size and any(isinstance(law, Samples) and law.size > 1 for law in blocks):
            message += ". Each column of samples counts as one; in a file, choose them with `columns`"
        faults.add(key, message)
        return None
    return blocks


def read_disturbance(
    value: Any, p: int | None, horizon: int | None, faults: Faults
) -> tuple[Blocks, ...] | None:
    """The blocks of each step, from one list for all steps or from N lists."""
    key: Key = ("disturbance",)
    steps = as_list(value)
    if isinstance(value, Mapping):
        key = (*key, "steps")
        steps = as_list(value.get("steps"))
        if steps is None or len(value) > 1:
            faults.add(
                ("disturbance",), "expected a list of laws, or only `steps` with one list for each step"
            )
            return None
    elif not steps or any(as_list(step) is None for step in steps):
        blocks = read_blocks(value, key, p, "columns of D", faults)
        return None if blocks is None or horizon is None else (blocks,) * horizon
    if horizon is not None and len(steps) != horizon:
        faults.add(key, f"expected {horizon} lists of laws, one for each step, found {len(steps)}")
        return None
    read = [read_blocks(step, (*key, k), p, "columns of D", faults) for k, step in enumerate(steps)]
    valid = [blocks for blocks in read if blocks is not None]
    return _share_equal_laws(valid) if len(valid) == len(read) else None


def _share_equal_laws(steps: list[Blocks]) -> tuple[Blocks, ...]:
    """Laws cache expensive tables, so equal laws become one object."""
    distinct = {id(law): law for blocks in steps for law in blocks}
    by_description: dict[str, Law] = {}
    shared = {
        identity: by_description.setdefault(repr(law.describe()), law) for identity, law in distinct.items()
    }
    return tuple(tuple(shared[id(law)] for law in blocks) for blocks in steps)
