"""Slowing down the guessing of passwords."""

_FREE_TRIES = (5, 20, 50)
"""For one name from one address, for one address, and for one name. So a stranger's few tries at a name do
not lock its owner out of the panel."""
_FIRST_WAIT_S = 5.0
_LONGEST_WAIT_S = 300.0
_FORGET_S = 3600.0
_MOST_REMEMBERED = 10_000

_Key = tuple[str | None, str | None]


class Throttle:
    def __init__(self) -> None:
        self._failures: dict[_Key, tuple[int, float]] = {}

    def begin(self, address: str, name: str, now_s: float) -> float:
        """How long to wait first; 0 lets the try go ahead. It counts as failed until it has succeeded."""
        keys, wait_s = _keys(address, name), 0.0
        tried = [self._tries(key, now_s) for key in keys]
        for (count, last_s), free in zip(tried, _FREE_TRIES, strict=True):
            if count >= free:
                pause_s = min(_FIRST_WAIT_S * 2 ** min(count - free, 16), _LONGEST_WAIT_S)
                wait_s = max(wait_s, last_s + pause_s - now_s)
        if wait_s == 0:
            for key, (count, _) in zip(keys, tried, strict=True):
                self._failures.pop(key, None)
                self._failures[key] = (count + 1, now_s)
            while len(self._failures) > _MOST_REMEMBERED:
                del self._failures[next(iter(self._failures))]
        return wait_s

    def succeeded(self, address: str, name: str) -> None:
        """A right password forgives its own name's slips at this address, and nobody else's guesses."""
        pair, *wider = _keys(address, name)
        slips, _ = self._failures.pop(pair, (1, 0.0))
        for key in wider:
            if key in self._failures:
                count, last_s = self._failures[key]
                self._failures[key] = (max(0, count - slips), last_s)

    def _tries(self, key: _Key, now_s: float) -> tuple[int, float]:
        count, last_s = self._failures.get(key, (0, now_s))
        return (count, last_s) if now_s - last_s < _FORGET_S else (0, now_s)


def _keys(address: str, name: str) -> tuple[_Key, _Key, _Key]:
    return (address, name), (address, None), (None, name)
