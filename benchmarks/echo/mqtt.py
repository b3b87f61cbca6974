"""A bare aiomqtt echo, in JSON. Given a file, it makes each command durable there, as cheaply as can be."""

import asyncio
import json
import os
import socket
import sys
from urllib.parse import urlsplit

import aiomqtt

from benchmarks.echo import FIELDS, keep_beating


def client_for(url: str) -> aiomqtt.Client:
    no_delay = (socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return aiomqtt.Client("127.0.0.1", urlsplit(url).port or 1883, socket_options=[no_delay])


async def echo(url: str, machine: str, file: str | None = None) -> None:
    journal = None if file is None else os.open(file, os.O_WRONLY | os.O_CREAT | os.O_DSYNC)
    async with client_for(url) as client, asyncio.TaskGroup() as tasks:
        await client.subscribe(f"plc/{machine}/status", qos=1)
        tasks.create_task(
            keep_beating(lambda tags: client.publish(f"plc/{machine}/heartbeat", json.dumps(tags), qos=1))
        )
        seq = 0
        async for message in client.messages:
            if json.loads(message.payload)["DoneSeq"] == seq:
                seq += 1
                command = json.dumps(FIELDS | {"CmdSeq": seq}).encode()
                if journal is not None:
                    os.pwrite(journal, command.ljust(512), 0)
                await client.publish(f"plc/{machine}/command", command, qos=1)


if __name__ == "__main__":
    asyncio.run(echo(*sys.argv[1:]))
