"""How much of a channel's recent running was judged."""

_MEMORY_S, _FEWEST_BLOCKS = 7 * 86400, 30


class JudgedShare:
    """An exponential average over about a week of running, and at least 30 blocks."""

    def __init__(self, share: float | None = None, n_blocks: int = 0) -> None:
        self.share, self._n_blocks = share, n_blocks

    def add(self, seconds: float, *, is_judged: bool) -> None:
        self._n_blocks += 1
        weight = max(1 / self._n_blocks, min(seconds / _MEMORY_S, 1 / _FEWEST_BLOCKS))
        self.share = (self.share or 0) + weight * (is_judged - (self.share or 0))

    def state(self) -> list[float | None]:
        return [self.share, self._n_blocks]
