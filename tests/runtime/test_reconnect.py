import asyncio

import pytest

from cellctl.links.port import Crowded, LinkError
from cellctl.links.reconnect import keep_connected


@pytest.mark.parametrize(("error", "longest_s"), [(LinkError, 0.6), (RuntimeError, 0.6), (Crowded, 15)])
async def test_retries_slow_down_with_jitter_and_most_for_a_crowded_plc(monkeypatch, error, longest_s):
    pauses_s = []

    async def session():
        raise error("no")

    async def sleep(for_s):
        pauses_s.append(for_s)
        if len(pauses_s) == 30:
            raise EOFError

    with monkeypatch.context() as patch, pytest.raises(EOFError):
        patch.setattr(asyncio, "sleep", sleep)
        await keep_connected("the PLC", session, lambda problem: None)
    assert pauses_s[0] <= 0.1
    assert all(longest_s / 2 <= for_s <= longest_s for for_s in pauses_s[10:])
    assert len(set(pauses_s[10:])) == 20
