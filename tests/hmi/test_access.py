"""Who may look and who may act."""

import csv
import io
import sqlite3
import time
from contextlib import closing

import httpx
import pytest

from cellctl.errors import InputError
from hmi.access.accounts import ACCOUNTS, OPERATOR_LIFE_S, UNUSED_LIFE_S, Accounts
from hmi.access.exposure import checked_exposure
from hmi.access.throttle import Throttle
from hmi.web.app import make_app
from hmi.web.context import Context
from tests.hmi.rig import TOKEN, decision

PASSWORD = "correct horse"
HOLD = {"machine": "Press", "action": "hold"}
PROXY = "192.0.2.1"


@pytest.fixture(scope="module")
def two_accounts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("accounts")
    with closing(Accounts(folder)) as accounts:
        accounts.add("Ann", "operator", PASSWORD)
        accounts.add("Wall", "viewer", PASSWORD)
    return (folder / ACCOUNTS.name).read_bytes()


@pytest.fixture
def accounts(two_accounts, tmp_path):
    (tmp_path / ACCOUNTS.name).write_bytes(two_accounts)
    with closing(Accounts(tmp_path, TOKEN)) as accounts:
        yield accounts


@pytest.fixture
def connect(bench, accounts):
    """Clients of the application itself, without a socket."""

    def connect(name=None, proxied=False, peer=PROXY):
        exposure = checked_exposure("127.0.0.1", 8080, None, None, [PROXY] if proxied else [])
        transport = httpx.ASGITransport(make_app(Context(bench.floor, accounts, exposure)), client=(peer, 1))
        cookies = {exposure.cookie: accounts.log_in(name, time.time())} if name else {}
        url = "https://cell.test" if proxied else "http://127.0.0.1:8080"
        return httpx.AsyncClient(transport=transport, base_url=url, cookies=cookies)

    return connect


async def routes(client, method):
    paths = (await client.get("/openapi.json")).json()["paths"]
    return [path for path in paths if method in paths[path] and path not in ("/api/login", "/healthz")]


@pytest.mark.parametrize(("name", "status"), [(None, 401), ("Wall", 403)])
async def test_every_action_needs_an_operator_even_on_loopback(connect, bench, name, status):
    client = connect(name)
    assert (await client.get("/api/cell")).status_code == 200
    answers = [await client.post(path, json=HOLD) for path in await routes(client, "post")]
    assert [answer.status_code for answer in answers] == [status] * 6
    assert bench.sent == []


async def test_beyond_loopback_even_looking_needs_a_login(connect):
    client = connect(proxied=True)
    assert [(await client.get(path)).status_code for path in await routes(client, "get")] == [401] * 9
    answer = await client.post("/api/login", json={"name": "wall ", "password": PASSWORD})
    assert {"HttpOnly", "Secure", "SameSite=strict"} <= set(answer.headers["set-cookie"].split("; "))
    assert (await client.get("/api/cell")).json()["cell"]["name"] == "Brackets"
    kept = dict(client.cookies)
    await client.delete("/api/login")
    client.cookies = kept
    assert (await client.get("/api/cell")).status_code == 401


async def test_an_action_carries_the_name_of_whoever_is_logged_in(connect, bench):
    client = connect("ann")
    action = (await client.post("/api/actions", json=HOLD)).json()
    assert [(machine, request.by) for machine, request in bench.sent] == [("Press", "Ann")]
    assert (await client.get(f"/api/actions/{action['id']}")).json()["outcome"] == "pending"


@pytest.mark.parametrize(
    "headers",
    [
        {"origin": "https://elsewhere.test"},
        {"origin": "http://127.0.0.1:9999"},
        {"origin": "null"},
        {"sec-fetch-site": "same-site"},
        {"content-type": "text/plain"},
        {"host": "elsewhere.test:8080"},
    ],
)
async def test_a_request_from_another_site_does_nothing_even_with_the_cookie(connect, bench, headers):
    assert (await connect("Ann").post("/api/actions", json=HOLD, headers=headers)).is_client_error
    assert bench.sent == []


async def test_on_loopback_another_host_name_cannot_even_look(connect):
    hosts = {"localhost:1": 200, "[::1]:8080": 200, "127.0.0.1.elsewhere.test": 400, "[": 400, "": 400}
    client = connect()
    assert {
        host: (await client.get("/api/cell", headers={"host": host})).status_code for host in hosts
    } == hosts


async def test_behind_a_proxy_only_the_proxy_is_answered_and_only_for_https(connect):
    stranger = connect("Ann", proxied=True, peer="192.0.2.2")
    assert [(await stranger.get(path)).status_code for path in ("/", "/api/cell", "/healthz")] == [
        403,
        403,
        200,
    ]
    answer = await connect("Ann", proxied=True).get("/", headers={"x-forwarded-proto": "http"})
    assert answer.status_code == 403


async def test_guessing_is_throttled_by_the_address_that_the_proxy_saw(connect):
    client = connect(proxied=True)

    async def log_in(password, forwarded):
        credentials = {"name": "Ann", "password": password}
        return (
            await client.post("/api/login", json=credentials, headers={"x-forwarded-for": forwarded})
        ).status_code

    assert [await log_in("wrong", f"192.0.2.{100 + n}, 192.0.2.7") for n in range(5)] == [401] * 5
    assert await log_in(PASSWORD, "192.0.2.7") == 429
    assert await log_in(PASSWORD, "192.0.2.8") == 200


def test_the_wait_doubles_and_many_addresses_or_names_do_not_get_round_it():
    throttle = Throttle()
    assert [throttle.begin("a", "ann", at_s) for at_s in [0] * 6 + [5, 5]] == [0] * 5 + [5, 0, 10]
    assert sum(throttle.begin(f"address {n}", "bo", 0) == 0 for n in range(99)) == 50
    assert sum(throttle.begin("b", f"name {n}", 0) == 0 for n in range(99)) == 20


def test_logging_in_rightly_does_not_forgive_guesses_at_other_names():
    throttle = Throttle()
    for number in range(20):
        assert throttle.begin("a", "ann", 0) == 0
        throttle.succeeded("a", "ann")
        throttle.begin("a", f"name {number}", 0)
    assert throttle.begin("a", "one more", 0) > 0


def test_an_operator_lapses_to_a_viewer_after_a_shift_and_an_unused_login_ends(accounts):
    token = accounts.log_in("Ann", 0)
    assert accounts.login(token, OPERATOR_LIFE_S - 1).role == "operator"
    assert accounts.login(token, OPERATOR_LIFE_S + 1).role == "viewer"
    assert accounts.login(token, UNUSED_LIFE_S).lapsed
    assert accounts.login(token, 2 * UNUSED_LIFE_S + 1) is None


def test_a_new_password_or_a_removal_ends_the_logins_and_a_new_role_changes_them(accounts):
    ann, wall = accounts.log_in("Ann", 0), accounts.log_in("Wall", 0)
    accounts.set_role("Ann", "viewer")
    assert accounts.login(ann, 0).role == "viewer"
    accounts.set_password("Ann", "another one")
    accounts.remove("Wall")
    accounts.add("Wall", "operator", PASSWORD)
    assert [accounts.login(token, 0) for token in (ann, wall)] == [None, None]


@pytest.mark.parametrize(("token", "kept"), [(TOKEN, True), ("another demo's token", False), (None, False)])
def test_a_login_by_the_link_lasts_only_as_long_as_its_token(accounts, tmp_path, token, kept):
    cookie = accounts.log_in(None, 0)
    with closing(Accounts(tmp_path, token)) as restarted:
        assert (restarted.login(cookie, 0) is not None) == kept


def test_the_file_holds_argon2_hashes_and_no_password_or_token(accounts, tmp_path):
    cookie = accounts.log_in(None, 0)
    with closing(sqlite3.connect(tmp_path / ACCOUNTS.name)) as database:
        dump = "".join(database.iterdump())
    assert dump.count("$argon2id$") == 2
    assert not any(secret in dump for secret in (PASSWORD, TOKEN, cookie))


def test_a_short_password_a_name_twice_and_an_unknown_name_are_refused_with_a_remedy(accounts):
    for mistake, words in (
        (lambda: accounts.add("Bo", "viewer", "short"), "8 to 1000 characters"),
        (lambda: accounts.add("ANN", "viewer", PASSWORD), "already"),
        (lambda: accounts.remove("Anne"), 'Did you mean "Ann"'),
    ):
        with pytest.raises(InputError, match=words):
            mistake()
    assert accounts.roles() == {"Ann": "operator", "Wall": "viewer"}


def test_a_certificate_that_is_none_is_refused_at_the_start(tmp_path):
    (tmp_path / "cert.pem").write_text("not a certificate")
    with pytest.raises(InputError, match="Give PEM files"):
        checked_exposure("127.0.0.1", 8080, tmp_path / "cert.pem", None, [])


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "192.0.2.5", "panel.test", ""])
def test_beyond_loopback_it_needs_tls_or_a_proxy(host):
    with pytest.raises(InputError, match="--tls-cert"):
        checked_exposure(host, 8080, None, None, [])


@pytest.mark.parametrize(
    ("path", "body"),
    [
        ("/api/actions", b"{"),
        ("/api/actions", b"\xff\xfe"),
        ("/api/actions", b"[" * 100_000),
        ("/api/actions", b" " * 300_000),
        ("/api/actions", b'{"machine": "Nowhere", "action": "hold"}'),
        ("/api/actions", b'{"machine": "\\ud800", "action": "hold"}'),
        ("/api/actions", b'{"machine": "Press", "action": "backfill"}'),
        ("/api/actions", b'{"machine": "Press", "action": "hold", "by": "Bo"}'),
        ("/api/actions", b'{"machine": "Press", "action": "hold", "operation": ""}'),
        ("/api/actions", b'{"machine": "Press", "action": "run_next"}'),
        ("/api/actions", b'{"machine": "Press", "action": "run_next", "operation": "Hinge.2"}'),
        ("/api/actions", b'{"machine": "Press", "action": "confirm", "seq": 1, "made": -1}'),
        ("/api/alarms/shelve", b'{"id": "a", "for_s": NaN}'),
        ("/api/alarms/shelve", b'{"id": "gone", "for_s": 60}'),
        ("/api/login", b'{"name": "\\ud800", "password": "\\ud800"}'),
        ("/api/records?before=1_99999999999999999999", None),
        ("/api/records?since=nan", None),
        ("/api/trends?machine=Press&window_s=nan", None),
        ("/static/%2e%2e/service.py", None),
        ("/static/%00", None),
    ],
    ids=lambda value: repr(value)[:60],
)
async def test_a_malformed_request_gets_a_sentence_and_does_nothing(connect, bench, path, body):
    headers = {"content-type": "application/json"}
    answer = await connect("Ann").request("POST" if body else "GET", path, content=body, headers=headers)
    assert answer.is_client_error
    assert isinstance(answer.json()["detail"], str)
    assert bench.sent == []


async def test_the_export_has_every_match_and_names_stay_text_in_it(connect, bench):
    names = ["=1+1", "@SUM(A1)", "-2", 'a;=1,"b"\nc', "Träger"]
    bench.records("Press", 0, *[decision(name) for name in names * 100])
    text = (await connect().get("/api/records.csv")).content.decode("utf-8-sig")
    rows = list(csv.DictReader(io.StringIO(text, newline="")))
    assert len(rows) == 500
    assert {row["operation"] for row in rows} == {"'=1+1", "'@SUM(A1)", "'-2", *names[3:]}


async def test_pages_may_load_nothing_from_elsewhere_and_be_framed_by_nobody(connect):
    policy = (await connect().get("/")).headers["content-security-policy"]
    assert {"default-src 'none'", "script-src 'self'", "frame-ancestors 'none'"} <= set(policy.split("; "))
    assert "unsafe" not in policy
