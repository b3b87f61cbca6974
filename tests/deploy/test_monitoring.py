import re
import socket
import subprocess
import time
from contextlib import ExitStack, suppress
from types import SimpleNamespace

import pytest
import yaml

from cellctl.errors import InputError
from cellctl.links.listen import parse_listen_address
from tests.deploy.rig import (
    DEPLOY,
    Processes,
    get,
    numbered,
    printed_site,
    samples,
    value,
    write_cell,
    write_toml,
)
from tests.support.commands import ROOT, cellctl
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import free_ports, tool, wait_for

MACHINE = 'Saw "2" \\ Süd'
ALERTS = DEPLOY / "prometheus" / "alerts.yml"


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    """One count names a tag that the PLC lacks, so there is always a known and an unknown level."""
    folder = tmp_path_factory.mktemp("live")
    with Mosquitto(folder) as broker, Processes(folder) as processes:
        site = printed_site(write_cell(folder / "cell.toml", numbered(MACHINE)), "mqtt", broker.port)
        write_toml(folder / "plant.toml", site)
        site["machines"][MACHINE]["counts"]["Q1.1"] = "Missing"
        write_toml(folder / "site.toml", site)
        port = free_ports()
        plant = processes.plant(site="plant.toml")
        controller = processes.controller("controller", MACHINE, "--metrics", port)
        wait_for(lambda: value(port, "cellctl_reaction_seconds_count"), 90)
        yield SimpleNamespace(
            folder=folder, broker=broker, processes=processes, port=port, plant=plant, controller=controller
        )


def test_a_running_controller_is_alive_and_ready(live):
    wait_for(lambda: get(live.port, "/readyz") == (200, "ok\n"))
    assert get(live.port, "/healthz?probe=1") == (200, "ok\n")
    assert get(live.port, "/healthz", method="HEAD") == (200, "")
    assert get(live.port, "/healthz", method="POST")[0] == 405
    assert get(live.port, "/")[0] == 404


def test_an_unknown_level_has_no_sample(live):
    assert wait_for(lambda: value(live.port, "cellctl_buffer_pieces", buffer="P1.1")) > 0
    assert value(live.port, "cellctl_buffer_pieces", buffer="Q1.1") is None
    assert value(live.port, "cellctl_buffer_bound_pieces", buffer="Q1.1") > 0
    assert value(live.port, "cellctl_alarm", alarm="count_unknown", subject="Q1.1", priority="medium") == 1


def test_every_sample_names_its_machine_as_the_cell_file_does(live):
    assert {sample.labels["machine"] for sample in samples(live.port)} == {MACHINE}


def test_promtool_finds_no_fault_with_the_page(live):
    page = get(live.port, "/metrics")[1]
    checked = subprocess.run(
        [tool("promtool"), "check", "metrics"], input=page, capture_output=True, text=True
    )
    assert "cellctl_info" in page
    assert checked.returncode == 0, checked.stderr


def test_every_metric_and_label_in_the_alert_rules_is_served(live):
    served = {"up": {"machine"}}  # Prometheus's own, labelled by the generated targets.
    wait_for(lambda: value(live.port, "cellctl_lateness_seconds") is not None)
    for sample in samples(live.port):
        served.setdefault(sample.name, set()).update(sample.labels)
    for rule in yaml.safe_load(ALERTS.read_text())["groups"][0]["rules"]:
        bare = re.sub(r"\{.*?\}|\[.*?\]|\w+\(|\b(and|offset \w+)\b", " ", rule["expr"])
        names = set(re.findall(r"[a-z]\w*", bare))
        assert names and names <= served.keys(), rule["alert"]
        labels = re.findall(r'(\w+)!?="', rule["expr"]) + re.findall(
            r"\$labels\.(\w+)", str(rule["annotations"])
        )
        assert all(set(labels) - {"job"} <= served[name] for name in names), rule["alert"]


def test_the_manual_lists_exactly_the_metrics_that_are_served(live):
    served = set(re.findall(r"^# TYPE (cellctl_\w+)", get(live.port, "/metrics")[1], re.MULTILINE))
    assert (
        set(re.findall(r"^\| `(cellctl_\w+)`", (ROOT / "docs/reference/api.md").read_text(), re.MULTILINE))
        == served
    )


def test_alerts_fire_for_their_faults_and_for_no_others(tmp_path):
    faults = {
        "ControllerDown": {'up{job="cellctl",machine="M"}': "0x200"},
        "ControllerRestarting": {'process_start_time_seconds{job="cellctl",machine="M"}': "0+60x200"},
        "PlcLost": {'cellctl_link_up{link="plc"}': "0x200"},
        "LinkDown": {'cellctl_link_up{link="broker"}': "0x200"},
        "LinkFlapping": {'cellctl_reconnections_total{link="plc"}': "0+1x200"},
        "HighAlarm": {'cellctl_alarm{alarm="no_answer",priority="high"}': "1x200"},
        "CountUnknown": {'cellctl_alarm{alarm="count_unknown",priority="medium"}': "1x200"},
        "BufferAboveBound": {
            'cellctl_buffer_pieces{buffer="B"}': "11x200",
            'cellctl_buffer_bound_pieces{buffer="B"}': "10x200",
        },
        "FallingBehind": {"cellctl_lateness_seconds": "0+30x200"},
        "SlowReaction": {
            f'cellctl_reaction_seconds_bucket{{le="{edge}"}}': counts
            for edge, counts in (("0.25", "0x200"), ("0.5", "0+1x200"), ("+Inf", "0+1x200"))
        },
        None: {
            "cellctl_lateness_seconds": "9000-30x200",
            'cellctl_buffer_bound_pieces{buffer="B"}': "10x200",
        },
    }
    assert {rule["alert"] for rule in yaml.safe_load(ALERTS.read_text())["groups"][0]["rules"]} == set(
        faults
    ) - {None}
    cases = [
        {
            "interval": "1m",
            "input_series": [{"series": name, "values": values} for name, values in series.items()],
            "promql_expr_test": [
                {
                    "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
                    "eval_time": "2h",
                    "exp_samples": [{"labels": f'{{alertname="{alert}"}}', "value": 1}] if alert else [],
                }
            ],
        }
        for alert, series in faults.items()
    ]
    (tmp_path / "cases.yml").write_text(yaml.safe_dump({"rule_files": [str(ALERTS)], "tests": cases}))
    for command in (
        ("check", "config", ALERTS.with_name("prometheus.yml")),
        ("test", "rules", tmp_path / "cases.yml"),
    ):
        result = subprocess.run([tool("promtool"), *command], capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.parametrize(
    "sent", [b"\x16\x03\x01\x02\x00" + bytes(200), b"GET\r\n\r\n", b"GET /" + b"a" * 8188]
)
def test_what_is_not_http_is_answered_with_400(live, sent):
    with socket.create_connection(("127.0.0.1", live.port), timeout=30) as line:
        line.sendall(sent)
        assert line.recv(100).startswith(b"HTTP/1.1 400 ")


def test_clients_that_stall_hold_up_neither_the_machine_nor_a_probe(live):
    with ExitStack() as stack:
        for sent in (b"", b"GET /metr", b"GET /metrics HTTP/1.0\r\n\r\n") * 20:
            line = stack.enter_context(socket.create_connection(("127.0.0.1", live.port), timeout=30))
            with suppress(ConnectionError):
                line.sendall(sent)
        since = time.time()
        wait_for(lambda: live.processes.runs(MACHINE, after=since))
        assert get(live.port, "/healthz")[0] == 200
    assert "Traceback" not in live.processes.log("controller")


def test_a_port_alone_is_served_to_this_computer_only(live):
    with socket.socket() as line:
        assert line.connect_ex(("127.0.0.2", live.port)) != 0


def test_a_port_that_is_taken_is_refused_at_the_start(live):
    flags = ("--site", "site.toml", "--machine", MACHINE, "--state-dir", "other", "--metrics", live.port)
    result = cellctl("run", "cell.toml", *flags, status=2, cwd=live.folder)
    assert f"--metrics: can't listen on 127.0.0.1:{live.port}: address already in use" in result.stderr


def test_a_stop_shows_as_lateness_and_as_reconnections(live):
    before = value(live.port, "cellctl_reconnections_total", link="plc")
    live.broker.stop()
    wait_for(lambda: get(live.port, "/readyz") == (503, "the PLC is not heard\n"))
    wait_for(lambda: value(live.port, "cellctl_activity", activity="unknown"))
    assert get(live.port, "/healthz")[0] == 200
    assert not {"cellctl_buffer_pieces", "cellctl_lateness_seconds"} & {it.name for it in samples(live.port)}
    time.sleep(1.5)  # The stop itself.
    live.broker.start()
    wait_for(lambda: (value(live.port, "cellctl_lateness_seconds") or 0) > 0.5)
    assert value(live.port, "cellctl_reconnections_total", link="plc") > before
    wait_for(lambda: value(live.port, "cellctl_reconnections_total", link="broker"))


def test_a_client_that_is_still_connected_does_not_spoil_a_clean_stop(live):
    with socket.create_connection(("127.0.0.1", live.port)):
        assert get(live.port, "/healthz")[0] == 200
        live.controller.terminate()
        assert live.controller.wait(30) == 0
    assert "Traceback" not in live.processes.log("controller")


@pytest.mark.parametrize(
    ("text", "address"),
    [
        ("9700", "127.0.0.1:9700"),
        ("localhost:1", "127.0.0.1:1"),
        ("0.0.0.0:80", "0.0.0.0:80"),
        ("[::]:80", "[::]:80"),
    ],
)
def test_an_address_is_a_port_with_or_without_a_host(text, address):
    assert str(parse_listen_address("--metrics", text)) == address


@pytest.mark.parametrize(
    "text", ["", "0", "65536", ":9700", "box:9700", "1.2.3:9700", "http://127.0.0.1:9700", "٣"]
)
def test_any_other_address_is_refused(text):
    with pytest.raises(InputError, match=r"--metrics: .* Write a port"):
        parse_listen_address("--metrics", text)
