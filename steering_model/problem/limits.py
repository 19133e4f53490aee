"""The largest model that is accepted. Each limit is checked before anything of that size is allocated."""

MAX_HORIZON = 1000
MAX_DIMENSION = 100
MAX_ROWS = 100_000
MAX_PROJECTIONS = 1000
MAX_RESPONSES = 2_000_000
MAX_ARRAY_ENTRIES = 5_000_000


def response_count(horizon: int, n: int, m: int, p: int) -> int:
    """About how many variables say how each state and input answers each earlier source of noise."""
    return (n + m) * horizon * (n + horizon * p) // 2
