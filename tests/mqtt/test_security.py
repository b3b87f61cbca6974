"""TLS, passwords and client certificates, on Mosquitto."""

import datetime
import ipaddress
import ssl
import subprocess

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from cellctl.errors import InputError
from cellctl.links.mqtt.client import Dialer
from cellctl.links.port import LinkError
from cellctl.site.file import parse_site
from tests.mqtt.sensors import site_with
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import eventually, tool

PASSWORD = "öpen sesame"
LOGIN = 'user = "press"\npassword = { env = "BROKER_PASSWORD" }'
TRUST = 'ca_file = "ca.crt"\n'


def issue(folder, name, issuer=None, days=1, password=None, plain=False):
    key = ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    issuer_name, issuer_key = issuer or (subject, key)
    now = datetime.datetime.now(datetime.UTC)
    usage = x509.KeyUsage(True, False, False, False, False, issuer is None, False, False, False)
    draft = (
        x509.CertificateBuilder(issuer_name, subject, key.public_key(), x509.random_serial_number())
        .not_valid_before(now - datetime.timedelta(days=9))
        .not_valid_after(now + datetime.timedelta(days=days))
        .add_extension(x509.BasicConstraints(issuer is None, None), True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False)
        .add_extension(
            x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]), False
        )
    )
    if not plain:
        signer = x509.AuthorityKeyIdentifier.from_issuer_public_key(issuer_key.public_key())
        draft = draft.add_extension(usage, True).add_extension(signer, False)
    certificate = draft.sign(issuer_key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    lock = (
        serialization.BestAvailableEncryption(password.encode()) if password else serialization.NoEncryption()
    )
    (folder / f"{name}.crt").write_bytes(certificate.public_bytes(pem))
    (folder / f"{name}.key").write_bytes(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, lock))
    return subject, key


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("BROKER_PASSWORD", PASSWORD)
    authority = issue(tmp_path, "ca")
    issue(tmp_path, "broker", authority)
    issue(tmp_path, "expired", authority, days=-1)
    issue(tmp_path, "press", authority, password=PASSWORD)
    issue(tmp_path, "stranger")
    return tmp_path


def secured(folder, extra="", certificate="broker"):
    files = (
        f"cafile {folder}/ca.crt\ncertfile {folder}/{certificate}.crt\nkeyfile {folder}/{certificate}.key\n"
    )
    return Mosquitto(folder, files + extra)


def dialer(folder, url, keys=""):
    return Dialer(parse_site(f'format = 1\n[machines]\n[broker]\nurl = "{url}"\n{keys}').file.broker, folder)


async def echo(folder, broker, keys, origin="mqtts://127.0.0.1"):
    async with dialer(folder, f"{origin}:{broker.port}", keys).connect("test") as client:
        sizes = []
        await client.listen(["t"], lambda _, payload, __: sizes.append(len(payload)))
        client.send("t", bytes(300_000), qos=1)
        return await eventually(lambda: sizes) == [300_000]


async def test_a_password_logs_in_over_tls_and_is_never_shown(folder, monkeypatch, caplog, capfd):
    command = [tool("mosquitto_passwd"), "-b", "-c", folder / "passwords", "press", PASSWORD]
    subprocess.run(command, check=True)  # noqa: ASYNC221
    caplog.set_level("DEBUG")
    (folder / "secret").write_text(PASSWORD + "\n", encoding="utf-8")
    with secured(folder, f"allow_anonymous false\npassword_file {folder}/passwords") as broker:
        assert await echo(folder, broker, TRUST + LOGIN)
        assert await echo(folder, broker, TRUST + 'user = "press"\npassword = { file = "secret" }')
        monkeypatch.setenv("BROKER_PASSWORD", "wrong sesame")
        with pytest.raises(LinkError, match=r"refused us \(Not authorized\). Check user") as refusal:
            await echo(folder, broker, TRUST + LOGIN)
    assert "sesame" not in str(refusal.value) + caplog.text + "".join(capfd.readouterr())


async def test_a_broker_that_wants_a_certificate_takes_only_one_from_its_authority(folder):
    ours = 'certificate = "press.crt"\nprivate_key = "press.key"\nkey_password = { env = "BROKER_PASSWORD" }'
    with secured(folder, "require_certificate true") as broker:
        assert await echo(folder, broker, TRUST + ours)
        for keys in ("", 'certificate = "stranger.crt"\nprivate_key = "stranger.key"'):
            with pytest.raises(LinkError, match="our certificate"):
                await echo(folder, broker, TRUST + keys)


@pytest.mark.parametrize(
    ("certificate", "origin", "keys", "complaint"),
    [
        ("broker", "mqtts://127.0.0.1", "", "not trusted.*Set ca_file"),
        ("broker", "mqtts://127.0.0.1", 'ca_file = "stranger.crt"', "not trusted"),
        ("broker", "mqtts://localhost", TRUST, "not for localhost"),
        ("expired", "mqtts://127.0.0.1", TRUST, "has expired"),
        ("broker", "mqtt://127.0.0.1", "", "needs mqtts://"),
    ],
)
async def test_a_broker_that_can_not_be_trusted_is_explained(folder, certificate, origin, keys, complaint):
    with secured(folder, certificate=certificate) as broker, pytest.raises(LinkError, match=complaint):
        await echo(folder, broker, keys, origin)


async def test_an_authority_without_key_usages_is_trusted_whatever_pythons_defaults(folder, monkeypatch):
    """That is what `openssl req -new -x509` makes, as Mosquitto's manual has it."""

    def as_in_python_3_13(**options):
        context = usual(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        return context

    usual = ssl.create_default_context
    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    issue(folder, "broker", issue(folder, "ca", plain=True), plain=True)
    with secured(folder) as broker:
        assert await echo(folder, broker, TRUST)
        with pytest.raises(LinkError, match="not trusted"):
            await echo(folder, broker, 'ca_file = "stranger.crt"')


async def test_tls_never_falls_back_to_plain_text(folder, broker):
    with pytest.raises(LinkError, match="TLS handshake"):
        await echo(folder, broker, TRUST)


@pytest.mark.parametrize(
    ("url", "keys", "complaint"),
    [
        ("mqtt://broker.invalid", "", "broker.url: the link to broker.invalid would not be encrypted"),
        ("mqtt://press:sesame@localhost", "", "broker.url: a login does not belong"),
        ("localhost:1883", "", "broker.url: this is not a broker's address"),
        ("mqtt://localhost:99999", "", "broker.url: this is not"),
        ("mqtt://localhost/topic", "", "broker.url: this is not"),
        ("mqtts://a..b", "", "broker.url: this is not"),
        ("mqtt://localhost", TRUST, "broker.ca_file: an mqtt:// url uses no certificates"),
        ("mqtt://localhost", 'user = "a"\npassword = "sesame"', "broker.password: a secret does not belong"),
        ("mqtt://localhost", 'password = { env = "A" }', "broker.password: a password needs a user"),
        ("mqtt://localhost", LOGIN.replace("BROKER", "UNSET"), "UNSET_PASSWORD is not set"),
        ("mqtts://localhost", 'ca_file = "none.crt"', r"none.crt \(ca_file\): No such file"),
        ("mqtts://localhost", 'ca_file = "ca.key"', "holds no certificate"),
        ("mqtts://localhost", 'private_key = "ca.key"', "broker.private_key: a key needs its certificate"),
        ("mqtts://localhost", 'certificate = "press.crt"\nprivate_key = "press.key"', "key_password"),
        ("mqtts://localhost", 'certificate = "press.crt"\nprivate_key = "ca.key"', "belong together"),
    ],
)
def test_a_mistake_in_the_settings_is_named_before_any_connection(folder, url, keys, complaint):
    with pytest.raises(InputError, match=complaint) as refusal:
        dialer(folder, url, keys)
    assert "sesame" not in str(refusal.value)


@pytest.mark.parametrize(
    "keys", ['link = "mqtt", topic = "t"', 'link = "sparkplug", group = "g", node = "n"']
)
def test_an_unsecured_link_to_another_computer_must_be_asked_for(keys):
    with pytest.raises(InputError, match=r"sources.eye.connection.url: .* allow_unsecured = true"):
        parse_site(site_with("mqtt://broker.invalid", keys))
    site = parse_site(site_with("mqtt://broker.invalid", keys + ", allow_unsecured = true"))
    assert site.file.sources["eye"].connection.port == 1883
