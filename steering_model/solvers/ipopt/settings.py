"""Hands options to IPOPT, which has a call for each type of value, and tells an option's type to nobody."""

import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, Any

from steering_model.errors import SolverError
from steering_model.solvers.ipopt.library import load_library

#: The call that took each setting before. It takes it again in silence.
_ACCEPTED: dict[tuple[str, Any], tuple[Any, Any]] = {}


def set_options(handle: int, options: Mapping[str, Any]) -> None:
    new = {}
    for key, value in options.items():
        if (key, value) in _ACCEPTED:
            call, argument = _ACCEPTED[key, value]
            call(handle, key.encode(), argument)
        else:
            new[key] = value
    if not new:
        return
    with _captured_output() as output:
        refused = next((key for key, value in new.items() if not _try(handle, key, value)), None)
        output.seek(0)
        is_known = b"It is not a valid option" not in output.read()
    if refused is not None:
        reason = f"does not accept {refused}={new[refused]}" if is_known else f"has no option {refused!r}"
        raise SolverError(f"ipopt_embedded {reason}. See https://coin-or.github.io/Ipopt/OPTIONS.html")


def _try(handle: int, key: str, value: Any) -> bool:
    library = load_library()
    calls: list[tuple[Any, Any]] = [(library.AddIpoptStrOption, str(value).encode())]
    if not isinstance(value, str):
        calls.insert(0, (library.AddIpoptNumOption, value))
    if isinstance(value, int):
        calls.insert(0, (library.AddIpoptIntOption, value))
    for call, argument in calls:
        if call(handle, key.encode(), argument):
            _ACCEPTED[key, value] = call, argument
            return True
    return False


@contextmanager
def _captured_output() -> Iterator[IO[bytes]]:
    """IPOPT explains a refusal only on the process's standard output, which may be closed."""
    with ExitStack() as stack:
        output = stack.enter_context(tempfile.TemporaryFile())
        with suppress(OSError):
            original = os.dup(1)
            stack.callback(os.close, original)
            stack.callback(os.dup2, original, 1)
            os.dup2(output.fileno(), 1)
        yield output
