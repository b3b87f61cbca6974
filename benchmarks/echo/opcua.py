"""A bare asyncua echo: one subscribed tag, then the fields in one request and the number in another."""

import asyncio
import sys

from asyncua import Client, ua

from benchmarks.echo import FIELDS, keep_beating


class _Finishes(asyncio.Queue[int]):
    def datachange_notification(self, _node: object, done_seq: int, _data: object) -> None:
        self.put_nowait(done_seq)


async def echo(url: str, _machine: str) -> None:
    def item(tag: str, value: int) -> ua.WriteValue:
        kind = ua.VariantType.Int32 if tag == "CmdStarveMs" else ua.VariantType.Int16
        data = ua.DataValue(ua.Variant(value, kind), StatusCode=None)
        return ua.WriteValue(NodeId=nodes[tag], AttributeId=ua.AttributeIds.Value, Value=data)

    async def write(tags: dict[str, int]) -> None:
        await client.uaclient.write(ua.WriteParameters([item(*pair) for pair in tags.items()]))

    async with Client(url) as client, asyncio.TaskGroup() as tasks:
        space = await client.get_namespace_index("urn:cellctl:plc")
        nodes = {tag: ua.NodeId(tag, space) for tag in (*FIELDS, "CmdSeq", "CtlId", "CtlBeat", "DoneSeq")}
        tasks.create_task(keep_beating(write))
        finishes = _Finishes()
        subscription = await client.create_subscription(0, finishes)
        await subscription.subscribe_data_change(client.get_node(nodes["DoneSeq"]), sampling_interval=0)
        while True:
            done_seq = await finishes.get()
            await write(FIELDS)
            await write({"CmdSeq": done_seq + 1})


if __name__ == "__main__":
    asyncio.run(echo(*sys.argv[1:]))
