import logging
import stat
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from cryptography.hazmat.primitives import serialization as forms

from cellctl.errors import InputError
from cellctl.links.opcua import session
from cellctl.links.opcua.certificates import fingerprint, make_certificate, read_certificate, thumbprint
from cellctl.links.port import Crowded, LinkError
from cellctl.site.file import parse_site
from tests.opcua.rig import COMMAND, Link, Plc, command, linked
from tests.support.waiting import eventually

PASSWORD = "s3cret-Wörd"
SERVER_URI = "urn:cellctl:simulator"
Policy = ua.SecurityPolicyType


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pki")
    for name, uri, days in [
        ("ours", "urn:test:ours", 9),
        ("ours-expired", "urn:test:ours", -9),
        ("plc", SERVER_URI, 9),
        ("plc-expired", SERVER_URI, -9),
        ("plc-renamed", "urn:test:old-name", 9),
    ]:
        made, key = make_certificate(name, uri, datetime.now(UTC) + timedelta(days=days))
        (folder / f"{name}.der").write_bytes(made.public_bytes(forms.Encoding.DER))
        pem = key.private_bytes(forms.Encoding.PEM, forms.PrivateFormat.PKCS8, forms.NoEncryption())
        (folder / f"{name}.pem").write_bytes(pem)
    (folder / "password").write_text(PASSWORD + "\n", encoding="utf-8")
    (folder / "wrong").write_text(PASSWORD + "x", encoding="utf-8")
    return folder


def secured(pki, name="plc", policy=Policy.Basic256Sha256_SignAndEncrypt):
    def get_user(_, username=None, password=None, certificate=None):
        return User(role=UserRole.User) if (username, password) == ("cell", PASSWORD) else None

    async def prepare(server):
        await server.load_certificate(pki / f"{name}.der")
        await server.load_private_key(pki / f"{name}.pem")
        server.set_security_policy([policy])
        server.set_identity_tokens([ua.UserNameIdentityToken])
        server.iserver.user_manager.get_user = get_user

    return Plc(prepare=prepare)


def settings(pki, **changes):
    files = {"certificate": "ours.der", "private_key": "ours.pem", "server_certificate": "plc.der"}
    return files | {"folder": pki, "user": "cell", "password": {"file": "password"}} | changes


@pytest.mark.parametrize(
    "policy",
    [
        Policy.Basic256Sha256_SignAndEncrypt,
        Policy.Aes128Sha256RsaOaep_SignAndEncrypt,
        Policy.Aes256Sha256RsaPss_SignAndEncrypt,
    ],
)
async def test_a_command_goes_encrypted_with_a_login_that_reaches_no_log(pki, policy, caplog, capsys):
    caplog.set_level(logging.DEBUG)
    async with secured(pki, policy=policy) as plc, linked(plc.url, **settings(pki)) as link:
        await link.port.write_command(COMMAND)
        assert plc.get("CmdSeq") == 7
        channel = plc.server.bserver.clients[0].processor._connection
        assert channel.security_policy.Mode == ua.MessageSecurityMode.SignAndEncrypt
    assert "s3cret" not in caplog.text + "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("server", "changes", "said"),
    [
        ("plc", {"server_certificate": "plc-renamed.der"}, "not the trusted one.*certificate trust"),
        ("plc-expired", {"server_certificate": "plc-expired.der"}, "server's certificate expired on.*renew"),
        (
            "plc-renamed",
            {"server_certificate": "plc-renamed.der"},
            f"urn:test:old-name.*{SERVER_URI}.*new cert",
        ),
        (
            "plc",
            {"certificate": "ours-expired.der", "private_key": "ours-expired.pem"},
            "our cert.* expired on",
        ),
        ("plc", dict.fromkeys(["certificate", "private_key", "server_certificate"]), "only secured links"),
    ],
)
async def test_a_certificate_fault_says_which_and_how_to_mend_it_before_any_login(pki, server, changes, said):
    async with secured(pki, server) as plc:
        logins = []
        plc.server.iserver.user_manager.get_user = lambda *_, **login: logins.append(login)
        with pytest.raises(LinkError, match=said):
            await Link(plc.url, **settings(pki, **changes)).port.session()
        assert logins == []


@pytest.mark.parametrize("policy", [Policy.NoSecurity, Policy.Basic256Sha256_Sign])
async def test_a_link_never_falls_back_to_less_than_encryption(pki, policy):
    async with secured(pki, policy=policy) as plc:
        with pytest.raises(LinkError, match="Turn on Sign & Encrypt"):
            await Link(plc.url, **settings(pki)).port.session()


async def test_a_wrong_password_is_retried_slowly_and_never_repeated(pki):
    async with secured(pki) as plc:
        with pytest.raises(Crowded, match="refused the login") as refusal:
            await Link(plc.url, **settings(pki, password={"file": "wrong"})).port.session()
        assert plc.sessions == []
    assert "s3cret" not in str(refusal.value)


@pytest.mark.parametrize(
    ("code", "said"),
    [
        ("BadCertificateUntrusted", "trusted clients"),
        ("BadCertificateTimeInvalid", "server's clock"),
        ("BadCertificateUriInvalid", "application URI"),
    ],
)
async def test_a_server_that_refuses_our_certificate_says_why(pki, code, said):
    async def refuse(certificate, description):
        assert description.ApplicationUri == "urn:test:ours"
        raise ServiceError(getattr(ua.StatusCodes, code))

    async with secured(pki) as plc:
        plc.server.set_certificate_validator(refuse)
        with pytest.raises(LinkError, match=said):
            await Link(plc.url, **settings(pki)).port.session()


async def test_a_server_that_hangs_up_on_our_certificate_is_asked_to_trust_it(pki):
    def hang_up(*_):
        plc.server.bserver.clients[-1].transport.abort()
        raise ValueError

    async with secured(pki) as plc:
        plc.server._policies[0].create = hang_up
        with pytest.raises(LinkError, match="trusts our certificate"):
            await Link(plc.url, **settings(pki)).port.session()


async def test_a_session_outlives_the_keys_of_its_channel(pki, monkeypatch):
    opened, usual = [], session._Client.open_secure_channel

    async def short_lived(client, renew=False):
        client.secure_channel_timeout = 2000  # The library's server needs a request between two renewals.
        await usual(client, renew)
        opened.append(renew)

    monkeypatch.setattr(session._Client, "open_secure_channel", short_lived)
    async with secured(pki) as plc, linked(plc.url, stale_after_s=2, **settings(pki)) as link:
        await eventually(lambda: sum(opened) >= 2)
        await plc.set("Count1", 5)
        await link.shows("Count1", 5)
        assert link.image.connections == 1


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"certificate": "absent.der"}, "absent.der: No such file"),
        ({"server_certificate": "password"}, "password: this is not a certificate"),
        ({"private_key": "ours.der"}, "ours.der: this is not an RSA key"),
        ({"private_key": "plc.pem"}, "plc.pem: this key belongs to another"),
        ({"password": {"env": "CELLCTL_NOT_SET"}}, "CELLCTL_NOT_SET is not set"),
    ],
)
def test_a_wrong_file_or_secret_is_bad_input_at_the_start(pki, changes, said):
    with pytest.raises(InputError, match=said):
        Link("opc.tcp://127.0.0.1:1", **settings(pki, **changes))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_certificate_saved_as_text_on_windows_is_the_same_certificate(pki, tmp_path, encoding):
    real = read_certificate(pki / "plc.der")
    (tmp_path / "plc.crt").write_text(
        real.public_bytes(forms.Encoding.PEM).decode(), encoding, newline="\r\n"
    )
    assert read_certificate(tmp_path / "plc.crt") == real


def plc_settings(lines):
    return parse_site(f'format = 1\n[machines.A.plc]\nlink = "opcua"\n{lines}').file.machines["A"].plc


@pytest.mark.parametrize(
    ("lines", "said"),
    [
        ('url = "opc.tcp://plc.invalid:4840"', "url: .*unsecured.*allow_unsecured = true"),
        ('url = "opc.tcp://cell:s3cret@127.0.0.1"', "url: a login does not belong"),
        ('url = "http://127.0.0.1"', "url: .*not an OPC UA address"),
        ('url = "opc.tcp://127.0.0.1:70000"', "url: .*not an OPC UA address"),
        ('url = "opc.tcp://localhost"\ncertificate = "a"\nprivate_key = "b"', "server_certificate"),
        ('url = "opc.tcp://localhost"\nuser = "cell"', "user: .*needs a password"),
        ('url = "opc.tcp://localhost"\nuser = "cell"\npassword = "s3cret"', "password: a secret does not"),
        ('url = "opc.tcp://localhost"\nprefix = "DB1."', "prefix: .*no node id"),
    ],
)
def test_the_site_file_refuses_an_unsafe_or_wrong_connection_by_key(lines, said):
    with pytest.raises(InputError, match=f"site.toml, machines.A.plc.*{said}") as refusal:
        plc_settings(lines)
    assert "s3cret" not in str(refusal.value)


def test_an_unsecured_link_can_be_asked_for_and_the_port_is_4840_unless_given():
    assert plc_settings('url = "opc.tcp://plc.invalid/UA"\nallow_unsecured = true').url.endswith(":4840/UA")


async def test_the_certificate_commands_lead_to_an_encrypted_link(pki, tmp_path):
    await command("certificate", "make", tmp_path)
    assert stat.S_IMODE((tmp_path / "cellctl.key").stat().st_mode) == 0o600
    assert "exists" in await command("certificate", "make", tmp_path, status=2)
    real, file = read_certificate(pki / "plc.der"), tmp_path / "plc.pem"
    async with secured(pki) as plc:
        assert fingerprint(real) in await command("certificate", "show", plc.url)
        trust = ("certificate", "trust", plc.url)
        assert "Not trusted" in await command(*trust, file, "--fingerprint", "0" * 64, status=1)
        assert "whole fingerprint" in await command(*trust, file, "--fingerprint", "", status=2)
        assert not file.exists()
        typed = bytes.fromhex(thumbprint(real)).hex(":").upper()
        await command(*trust, tmp_path / "cellctl.key", "--fingerprint", typed, status=2)
        await command(*trust, file, "--fingerprint", typed)
        files = {"certificate": "cellctl.der", "private_key": "cellctl.key", "server_certificate": "plc.pem"}
        options = settings(tmp_path, **files, password={"file": str(pki / "password")})
        async with linked(plc.url, **options) as link:
            await link.port.write_command(COMMAND)
    assert "expired on" in await command("certificate", "show", pki / "plc-expired.der", status=1)


async def test_a_secured_server_is_browsed_with_the_site_files_settings(pki):
    async with secured(pki) as plc:
        (pki / "site.toml").write_text(
            f'format = 1\n[machines.A.plc]\nlink = "opcua"\nurl = "{plc.url}"\nuser = "cell"\n'
            'password = { file = "password" }\ncertificate = "ours.der"\nprivate_key = "ours.pem"\n'
            'server_certificate = "plc.der"\n'
        )
        assert "only secured links" in await command("probe", plc.url, status=1)
        assert "Line/Count1" in await command("probe", plc.url, "--site", pki / "site.toml")
