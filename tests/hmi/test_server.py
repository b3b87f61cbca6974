"""`cellctl hmi` and `cellctl accounts` as processes, with a real broker."""

import asyncio
import json
import os
import signal
import socket

import httpx
import pytest

from cellctl.errors import CellctlError
from cellctl.site.file import load_site
from hmi.access.accounts import Accounts
from hmi.access.exposure import Exposure, checked_exposure
from hmi.service import run_hmi
from hmi.web import deadlines, listener, stream
from hmi.web.app import make_app
from hmi.web.context import Context
from tests.hmi.rig import CELL, TOKEN, Bench, Hmi, Voices, large_cell, status_of, write_files
from tests.support.commands import cellctl, cellctl_json
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import eventually, free_ports, wait_for


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hmi")
    with Mosquitto(folder) as broker, Voices(write_files(folder, CELL, broker), broker) as voices:
        del voices.says["Weld"]
        voices.publish("Weld", "status", status_of(voices.cell, "Weld").model_dump_json(), retain=True)
        with Hmi(folder) as hmi:
            wait_for(lambda: not machine(hmi, "Press")["stale"])
            yield folder, hmi, voices


def machine(hmi, name):
    return next(machine for machine in hmi.get("api/cell")["machines"] if machine["name"] == name)


def alarms(hmi):
    return {
        alarm["alarm"]: alarm["detail"] for alarm in hmi.get("api/cell")["alarms"] if not alarm["cleared_at"]
    }


def test_a_retained_status_is_not_taken_for_a_live_one(running):
    assert machine(running[1], "Weld")["status"] is None


def test_no_malformed_message_is_shown_or_stops_the_server(running):
    _, hmi, voices = running
    good = status_of(voices.cell, "Weld").model_dump()
    changes = [{"format": 2}, {"machine": "Press"}, {"speed": 0}, {"at": 1e300}, {"last_record": 10**30}]
    changes += [{"buffers": {"Hinge.2": {"count": 10**400, "bound": 1}}}, {"session": ""}, {"job": 7}]
    for payload in [b"", b"\xff", b"null", b"[" * 100_000, *(json.dumps(good | one) for one in changes)]:
        for leaf in ("status", "records"):
            voices.publish("Weld", leaf, payload)
    voices.publish("Stranger", "status", json.dumps(good | {"machine": "Stranger"}))
    record = {"id": 1, "at": good["at"], "kind": "decision", "cell_version": "v", "detail": {}}
    odd = {"quota": float("nan"), "operation": [], "by": {}, "alarm": [], "code": [], "took_s": 10**400}
    kinds = ("decision", "finished", "request", "alarm", "alarm_cleared", "unheard_of")
    records = [record | {"id": 10**30}, record | {"at": -1e300}]
    records += [record | {"id": number, "kind": kind, "detail": odd} for number, kind in enumerate(kinds, 1)]
    for one in records:
        batch = {"machine": "Weld", "journal": "j", "after": 0, "records": [one]}
        voices.publish("Weld", "records", json.dumps(batch))
    wait_for(lambda: len(hmi.get("api/records")["records"]) == len(kinds))
    voices.says["Press"] = {"counts": {"Hinge.1": 23}}
    wait_for(lambda: machine(hmi, "Press")["levels"]["Hinge.1"] == 23)
    assert machine(hmi, "Weld")["status"] is None
    assert httpx.get(f"{hmi.url}api/records.csv", trust_env=False).text.count("Weld") == len(kinds)
    assert hmi.log.read_text().count("message_ignored") == 3


def test_sighup_takes_a_new_cell_file_and_a_bad_one_raises_an_alarm_instead(running):
    folder, hmi, _ = running
    (folder / "cell.toml").write_text(CELL.replace("30 s", "30"))
    hmi.process.send_signal(signal.SIGHUP)
    assert "has no unit" in wait_for(lambda: alarms(hmi).get("cell_refused"))
    assert len(hmi.get("api/cell")["machines"]) == 2
    (folder / "cell.toml").write_text(CELL.replace("Weld", "Braze"))
    hmi.process.send_signal(signal.SIGHUP)
    wait_for(lambda: "cell_refused" not in alarms(hmi))
    assert {machine["name"] for machine in hmi.get("api/cell")["machines"]} == {"Press", "Braze"}
    wait_for(lambda: all(part["bound"] for part in hmi.get("api/cell")["parts"]))


@pytest.mark.parametrize(
    ("state", "proxies", "words"),
    [
        ("state", [], "Another HMI is running"),
        ("other", ["127.0.0.1"], "accounts add"),
        ("other", [], "in use"),
    ],
)
def test_it_says_why_it_will_not_start(running, state, proxies, words):
    folder, hmi, _ = running
    exposure = checked_exposure("127.0.0.1", hmi.port, None, None, proxies)
    with pytest.raises(CellctlError, match=words):
        run_hmi(folder / "cell.toml", load_site(folder / "site.toml"), exposure, folder / state, None)


def test_the_token_of_a_demo_is_refused_beyond_loopback(running):
    line = ["hmi", "cell.toml", "--site", "site.toml", "--proxy", "127.0.0.1"]
    result = cellctl(*line, status=2, cwd=running[0], env=os.environ | {"CELLCTL_HMI_TOKEN": TOKEN})
    assert "is for a demo on loopback" in result.stderr


def test_accounts_are_managed_from_the_command_line_while_the_hmi_runs(running):
    folder, hmi, _ = running
    add = ["accounts", "add", "Ann", "--role", "operator", "--password-stdin"]
    cellctl(*add, input="correct horse\n", cwd=folder)
    assert cellctl_json("accounts", "list", cwd=folder) == {"accounts": {"Ann": {"role": "operator"}}}
    assert (folder / "state" / "hmi.accounts.db").stat().st_mode & 0o077 == 0
    with httpx.Client(base_url=hmi.url, trust_env=False) as client:
        client.post("api/login", json={"name": "Ann", "password": "correct horse"}).raise_for_status()
        cellctl("accounts", "remove", "Ann", cwd=folder)
        assert client.get("api/login").json()["login"] is None


def test_sigterm_ends_it_cleanly_with_a_stream_open(tmp_path, running):
    for name in ("cell.toml", "site.toml"):
        (tmp_path / name).write_bytes((running[0] / name).read_bytes())
    with Hmi(tmp_path) as hmi, httpx.stream("GET", f"{hmi.url}api/stream", trust_env=False) as events:
        hmi.process.terminate()
        assert events.read().startswith(b"data: ")
        assert hmi.process.wait(30) == 0


@pytest.fixture
async def served(tmp_path, monkeypatch):
    """The server in this process, with short limits."""
    monkeypatch.setattr(stream, "STALLED_S", 1.0)
    monkeypatch.setattr(stream, "MOST_STREAMS", 2)
    monkeypatch.setattr(deadlines, "_REQUEST_S", 0.5)
    bench, exposure = Bench(tmp_path, large_cell()), Exposure(port=free_ports())
    bench.run()
    context = Context(bench.floor, Accounts(tmp_path), exposure)
    server = listener.make_server(make_app(context), exposure)
    serving = asyncio.create_task(server.serve([listener.listen(exposure)]))
    yield bench, context
    context.closing = server.should_exit = True
    await serving


async def test_a_stalled_client_is_dropped_while_another_gets_every_change(served):
    bench, context = served
    async with httpx.AsyncClient(base_url=context.exposure.url, trust_env=False, timeout=30) as client:
        with socket.create_connection(("127.0.0.1", context.exposure.port)) as stalled:
            stalled.sendall(b"GET /api/stream HTTP/1.1\r\nHost: localhost\r\n\r\n")
            await eventually(lambda: context.streams == 1)
            async with client.stream("GET", "api/stream") as events:
                assert (await client.get("api/stream")).status_code == 503
                count, lines = 5, events.aiter_lines()
                while context.streams == 2:
                    while f'"levels":{{"A1.1":{count},' not in await anext(lines):
                        pass
                    count += 1
                    bench.says["M1"] = {"counts": {"A1.1": count}}
                    bench.run()
                assert count > 8
    await eventually(lambda: context.streams == 0)


@pytest.mark.parametrize(
    "start",
    [
        b"",
        b"GET / HT",
        b"POST /api/login HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
        b"Content-Length: 9\r\n\r\n{",
    ],
    ids=["nothing", "head", "body"],
)
async def test_a_request_that_is_never_finished_does_not_keep_its_connection(served, start):
    reader, writer = await asyncio.open_connection("127.0.0.1", served[1].exposure.port)
    writer.write(start)
    async with asyncio.timeout(30):
        assert await reader.read() == b""
    writer.close()


async def test_a_stream_outlives_the_time_for_a_request_and_a_later_unfinished_request_does_not(served):
    bench, context = served
    streaming, stream_writer = await asyncio.open_connection("127.0.0.1", context.exposure.port)
    stream_writer.write(b"GET /api/stream HTTP/1.1\r\nHost: localhost\r\n\r\n")
    reader, writer = await asyncio.open_connection("127.0.0.1", context.exposure.port)
    writer.write(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n")
    async with asyncio.timeout(30):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(b"GET / HT")
        await reader.read()
    bench.run()
    assert context.streams == 1 and not streaming.at_eof()
    writer.close()
    stream_writer.close()
