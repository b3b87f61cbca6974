"""The server of Snap7's C library, which shares no code with the S7 client or the simulator."""

import asyncio
import ctypes
import sys
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

import pytest

from simulators.servers.s7 import cpus_of

_LIBRARY = Path(sys.prefix) / "snap7-c" / "snap7" / "lib" / "libsnap7.so"
_LOCAL_PORT, _DATA_BLOCK = 1, 5
_AREAS = {0x81: "I", 0x82: "Q", 0x83: "M"}
_ACCESS = ctypes.CFUNCTYPE(
    ctypes.c_int, ctypes.c_void_p, ctypes.c_int, ctypes.c_int, ctypes.POINTER(ctypes.c_int), ctypes.c_void_p
)


@asynccontextmanager
async def c_server(port, blocks=(), on_access=None):
    """It serves `blocks`, which are bytearrays by number, or else asks `on_access` for every item."""
    if not _LIBRARY.exists():
        pytest.skip("Snap7's C library is not installed: run `make .venv/snap7-c`")
    library = ctypes.CDLL(str(_LIBRARY))
    library.Srv_Create.restype = ctypes.c_void_p
    server = ctypes.c_void_p(library.Srv_Create())
    try:
        assert library.Srv_SetParam(server, _LOCAL_PORT, ctypes.byref(ctypes.c_uint16(port))) == 0
        for number, data in dict(blocks).items():
            memory = (ctypes.c_char * len(data)).from_buffer(data)
            assert library.Srv_RegisterArea(server, _DATA_BLOCK, number, memory, len(data)) == 0
        if on_access is not None:
            assert library.Srv_SetRWAreaCallback(server, callback := _ACCESS(on_access), None) == 0
        assert library.Srv_StartTo(server, b"127.0.0.1") == 0
        yield
    finally:
        await asyncio.to_thread(library.Srv_Destroy, ctypes.byref(server))
        callback = None  # noqa: F841  It had to live until now.


@asynccontextmanager
async def serve(plcs, site):
    """In place of the simulator's own server."""
    loop = asyncio.get_running_loop()

    def access_to(cpu):
        async def in_the_loop(*item):
            return cpu.access(*item)

        def on_access(_, __, writing, item, data):
            area, block, offset, count = item[:4]
            written = ctypes.string_at(data, count) if writing else None
            asked = in_the_loop(_AREAS.get(area, f"DB{block}"), offset, count, written)
            code, read = asyncio.run_coroutine_threadsafe(asked, loop).result()
            ctypes.memmove(data, read, len(read))
            return code != 0xFF

        return on_access

    async with AsyncExitStack() as stack:
        for (_, port), cpu in cpus_of(plcs, site).items():
            await stack.enter_async_context(c_server(port, on_access=access_to(cpu)))
            for plc in cpu.plcs:
                stack.callback(asyncio.create_task(plc.keep_scanning()).cancel)
        yield
