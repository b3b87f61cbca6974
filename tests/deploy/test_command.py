import json

import pytest

from cellctl.deploy.folder import LEDGER
from cellctl.errors import InputError
from tests.deploy.fleet import LOGIN, deployed, networked_site
from tests.deploy.rig import printed_site, write_toml
from tests.support.commands import CELLS, cellctl_json


@pytest.fixture
def site(tmp_path):
    return networked_site(tmp_path, ["A", "B"])


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("link", ["opcua", "modbus", "s7"])
def test_a_printed_site_file_gives_what_can_work_and_says_why_not_the_rest(tmp_path, link):
    cell = CELLS / "loop.toml"
    write_toml(tmp_path / "site.toml", printed_site(cell, link, 4840))
    told = cellctl_json("deploy", cell, "--site", "site.toml", "--out", "out", cwd=tmp_path)
    assert {name.split("/")[0] for name in told["written"]} == {"mosquitto", "systemd", "prometheus"}
    assert "compose or k3s. site.toml, broker.url: inside a container, 127.0.0.1 is" in told["notes"][0]
    assert 'set user = "{client}"' in told["notes"][1]
    instances = (tmp_path / "out/systemd/localhost/instances.txt").read_text().split()
    assert instances == ["cellctl@A.service", "cellctl@B.service", "cellctl-hmi.service"]


@pytest.mark.parametrize(
    ("platform", "plc", "problem"),
    [
        ("compose", {"url": "mqtts://localhost"}, r"machines.B.plc.url: inside a container"),
        ("k3s", {"url": "mqtts://[::1]"}, r"machines.B.plc.url: inside a container"),
        ("k3s", {"url": "mqtts://0.0.0.0"}, r"machines.B.plc.url: inside a container"),
        (
            "systemd",
            {"ca_file": "/home/ann/ca.crt"},
            r"machines.B.plc.ca_file: the service is not allowed to see",
        ),
        ("systemd", {"password": {"env": "A B"}}, r"machines.B.plc.password.env: .* Use letters"),
        ("systemd", {"topic": "plc/0"}, r"controller-B .* writes plc/0/command too"),
        ("systemd", {"topic": "cellctl/A"}, r"cellctl/A/status is written by controller-A"),
        ("systemd", {"topic": " plc/1"}, r"machines.B.plc: an access rule can't hold the topic"),
        ("systemd", {"user": "b\nuser hmi"}, r"machines.B.plc.user: Mosquitto's files can't hold"),
        ("systemd", {"user": "plc-A"}, r"controller-B and plc-A would both log in as plc-A"),
    ],
)
def test_what_cannot_work_is_refused_by_its_key_and_nothing_is_written(
    tmp_path, site, platform, plc, problem
):
    site["machines"]["B"]["plc"] |= plc
    with pytest.raises(InputError, match=problem):
        deployed(tmp_path, site, platform)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("flag", "text"), [("image", "a b"), ("hmi_box", "../x"), ("metrics", "65535"), ("metrics", "box:1")]
)
def test_a_wrong_flag_is_refused_by_its_name(tmp_path, site, flag, text):
    with pytest.raises(InputError, match=f"^--{flag.replace('_', '-')}: "):
        deployed(tmp_path, site, **{flag: text})


def test_every_machine_needs_a_box_once_one_has_one_and_always_for_k3s(tmp_path, site):
    site["machines"]["B"]["box"] = "Box 2"
    with pytest.raises(InputError, match=r"machines\.B\.box: this is not a host name"):
        deployed(tmp_path, site)
    del site["machines"]["B"]["box"]
    with pytest.raises(InputError, match=r"machines\.B\.box: missing"):
        deployed(tmp_path, site, "systemd")
    del site["machines"]["A"]["box"]
    with pytest.raises(InputError, match=r"machines\.A\.box: missing"):
        deployed(tmp_path, site, "k3s")


def test_a_reader_may_not_ask_for_rebirth_on_the_topic_that_commands_another_machine(tmp_path, site):
    node = {"link": "sparkplug", "url": site["broker"]["url"], "group": "g", "node": "n"} | LOGIN
    site["machines"]["A"]["plc"] = node
    site["machines"]["B"]["plc"] = node | {"device": "b"}
    with pytest.raises(InputError, match=r"controller-B would write spBv1.0/g/NCMD/n.*rebirth = false"):
        deployed(tmp_path, site)
    site["machines"]["A"]["plc"] = node | {"device": "a"}
    rules = (deployed(tmp_path, site) / "mosquitto/cellctl.acl").read_text()
    assert rules.count("topic write spBv1.0/g/DCMD/n/a\n") == 1


def test_a_login_that_clients_share_gets_no_rights(tmp_path, site, capsys):
    site["broker"]["user"] = "everyone"
    assert "everyone" not in (deployed(tmp_path, site) / "mosquitto/cellctl.acl").read_text()
    assert "needs a login for each client" in capsys.readouterr().err


def test_a_second_broker_has_rules_of_its_own(tmp_path, site):
    site["machines"]["B"]["plc"] |= {"url": "mqtts://gateway", "user": "line-2"}
    out = deployed(tmp_path, site)
    assert "plc/1" not in (out / "mosquitto/cellctl.acl").read_text()
    assert "user line-2\ntopic read plc/1/status\n" in (out / "mosquitto/gateway/cellctl.acl").read_text()


def test_no_secret_reaches_a_generated_file(tmp_path, site, monkeypatch):
    monkeypatch.setenv("BROKER_PASSWORD", "hush-hush")
    (tmp_path / "word").write_text("hush-hush")
    site["machines"]["A"]["plc"] |= {"password": {"file": "word"}}
    made = contents(deployed(tmp_path, site))
    assert len(made) > 10 and not any(b"hush-hush" in content for content in made.values())


def test_a_second_run_changes_nothing_and_a_removed_machine_leaves_nothing(tmp_path, site):
    out = deployed(tmp_path, site)
    (out / "notes.txt").write_text("mine")
    before = contents(out)
    assert contents(deployed(tmp_path, site)) == before
    deployed(tmp_path, networked_site(tmp_path, ["A"]))
    assert not (out / "systemd/y").exists() and not (out / "compose/y").exists()
    assert (out / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("name", ["mosquitto/cellctl.acl", "compose/y/compose.yaml"], ids=["needed", "stale"])
def test_an_edited_file_is_neither_replaced_nor_removed(tmp_path, site, name):
    out = deployed(tmp_path, site)
    (out / name).write_text("mine")
    before = contents(out)
    with pytest.raises(InputError, match=f"edited since: {name}. Nothing was changed"):
        deployed(tmp_path, networked_site(tmp_path, ["A"]))
    assert contents(out) == before


def test_nothing_is_written_over_a_stranger_s_file_or_through_a_link(tmp_path, site):
    (tmp_path / "out/k3s").mkdir(parents=True)
    (tmp_path / "out/k3s/cellctl.yaml").write_text("mine")
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "out/mosquitto").symlink_to(tmp_path / "elsewhere")
    with pytest.raises(InputError, match=r"mosquitto/cellctl.acl, .*k3s/cellctl.yaml"):
        deployed(tmp_path, site)
    assert list(contents(tmp_path / "out").values()) == [b"mine"]


@pytest.mark.parametrize(
    ("ledger", "problem"),
    [("{", "damaged"), ("[]", "damaged"), ('{"format": 2}', "newer"),
     (json.dumps({"format": 1, "sha256": {"../site.toml": []}}), "damaged")],
)  # fmt: skip
def test_a_ledger_that_cannot_be_trusted_is_refused(tmp_path, site, ledger, problem):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / LEDGER).write_text(ledger)
    with pytest.raises(InputError, match=problem):
        deployed(tmp_path, site)


def test_a_file_in_place_of_the_folder_is_refused(tmp_path, site):
    (tmp_path / "out").touch()
    with pytest.raises(InputError, match=r"^--out: "):
        deployed(tmp_path, site)
