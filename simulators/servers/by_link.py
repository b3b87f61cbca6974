"""Each kind of link has a module of its name in this folder, which serves the PLCs that use it."""

from collections.abc import AsyncIterator, Iterable
from contextlib import AsyncExitStack, asynccontextmanager
from importlib import import_module

from cellctl.site.file import Site
from simulators.servers.plc_tags import PlcTags


@asynccontextmanager
async def serve(plcs: Iterable[PlcTags], site: Site) -> AsyncIterator[None]:
    """One site may mix links."""
    by_link: dict[str, list[PlcTags]] = {}
    for plc in plcs:
        if (connection := site.machine(plc.machine).plc) is not None:
            by_link.setdefault(connection.link, []).append(plc)
    async with AsyncExitStack() as stack:
        for link, served in sorted(by_link.items()):
            await stack.enter_async_context(import_module(f"simulators.servers.{link}").serve(served, site))
        yield
