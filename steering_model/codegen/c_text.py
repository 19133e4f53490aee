"""Names, prose and numbers as C text. Nothing that a user wrote may become code."""

import re
import textwrap

import numpy as np
from numpy.typing import ArrayLike

from steering_model.errors import Fault, ProblemError

# With the longest ending that is added, a name stays within the 63 characters that C99 tells apart.
_LONGEST_PREFIX = 40
# A header of one of these names would hide the C library's from every file that is compiled beside it.
_STANDARD_HEADERS = (
    "assert complex ctype errno fenv float inttypes iso646 limits locale math setjmp signal stdalign stdarg "
    "stdatomic stdbool stddef stdint stdio stdlib stdnoreturn string tgmath threads time uchar wchar wctype"
)
# A star could end a comment or open one, a backslash could join two lines, and ?? starts a trigraph.
_UNSAFE = re.compile(r"[^ -~]|[*\\]|\?(?=\?)")
_NUMBERS_A_LINE = 4


def checked_prefix(prefix: str) -> str:
    """The prefix, without the underscore that joins it to each name."""
    if not isinstance(prefix, str) or not re.fullmatch(r"[A-Za-z]\w*", prefix, re.ASCII):
        message = f"expected an ASCII letter, and then letters, digits or underscores; found {prefix!r}"
    elif len(prefix := prefix.rstrip("_")) > _LONGEST_PREFIX:
        message = f"has {len(prefix)} characters; the limit is {_LONGEST_PREFIX}"
    elif prefix.lower() in _STANDARD_HEADERS.split():
        message = f"{prefix}.h would hide the C library's header of that name; choose another"
    else:
        return prefix
    raise ProblemError([Fault(("prefix",), message)])


def inert(text: str) -> str:
    """One line of ASCII that is safe anywhere inside a comment. Other characters are shown as <U+002A>."""
    return _UNSAFE.sub(lambda match: f"<U+{ord(match[0]):04X}>", text)


def quoted(name: str) -> str:
    return '"' + inert(name).replace('"', "<U+0022>") + '"'


def comment_lines(prose: str) -> str:
    """Prose as the middle lines of a block comment."""
    lines = (part for line in prose.splitlines() for part in textwrap.wrap(inert(line), 100))
    return "\n".join(f" * {line}" for line in lines)


def literals(numbers: ArrayLike) -> str:
    """The lines of an initialiser. Each number is read back exactly."""
    numbers = np.asarray(numbers)
    # Some compilers warn of subnormal constants, and some processors are very slow on them.
    words = list(map(repr, np.where(np.abs(numbers) < np.finfo(float).tiny, 0, numbers).tolist()))
    lines = (words[at : at + _NUMBERS_A_LINE] for at in range(0, len(words), _NUMBERS_A_LINE))
    return "\n".join(f"    {', '.join(line)}," for line in lines)
