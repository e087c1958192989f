"""Connections to real servers: one with TLS and passwords, and its standby."""

import asyncio
import contextlib
import os
import ssl

import pytest
import trustme
from sqlalchemy import text

from monitor.storage.database import Database, DatabaseError, Lock, NotPermitted, Unanswered
from monitor.storage.migrate import migrate
from tests.support.daemon import until
from tests.support.needs import free_port
from tests.support.postgres import Postgres
from tests.support.relay import Relay

AUTHORITY = trustme.CA()


@pytest.fixture(scope="module")
def primary():
    server, certificate = Postgres(), AUTHORITY.issue_cert("127.0.0.1")
    server.write("server.key", certificate.private_key_pem.bytes().decode())
    server.write("server.crt", certificate.cert_chain_pems[0].bytes().decode())
    server.write("ca.crt", AUTHORITY.cert_pem.bytes().decode())
    settings = ("ssl = on", "ssl_ca_file = 'ca.crt'", "password_encryption = 'scram-sha-256'")
    server.write("postgresql.auto.conf", "".join(f"{line}\n" for line in settings))
    rules = (
        "host all app 127.0.0.1/32 scram-sha-256",
        "hostssl all certified 127.0.0.1/32 cert",
        "host all,replication monitor 127.0.0.1/32 trust",
        "local all monitor trust",
    )
    server.write("pg_hba.conf", "".join(f"{rule}\n" for rule in rules))
    with server:
        server.sql("CREATE ROLE app LOGIN PASSWORD 'sesame'; CREATE ROLE certified LOGIN")
        yield server


@pytest.fixture(scope="module")
def standby(primary):
    with Postgres(standby_of=primary) as server:
        yield server


@pytest.fixture(autouse=True)
def no_libpq_settings(monkeypatch, tmp_path):
    """Keep the developer's settings out, and undo those that a connection makes."""
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in {"SSL_CERT_FILE", "SSL_CERT_DIR", *filter(lambda n: n[:2] == "PG", os.environ)}:
        monkeypatch.setenv(name, "")  # so that it is restored even if it was not set
        monkeypatch.delenv(name)


def url(*ports, query="", login="app:sesame"):
    hosts = ",".join(f"127.0.0.1:{port}" for port in ports)
    return f"postgresql://{login}@{hosts}/postgres?{query}"


async def ask(address, question="SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()"):
    async with Database(address) as database, database.read() as connection:
        return await connection.scalar(text(question))


@pytest.mark.parametrize(
    "query",
    [
        "sslmode=require&channel_binding=require",
        "ssl=true&pgbouncer=true&connection_limit=1&supa=base-pooler.x",
        "ssl_min_protocol_version=TLSv1_2&gssdelegation=0&sslcertmode=allow&sslsni=1",
        "ssl_max_protocol_version=MAXIMUM_SUPPORTED",
        "connect_timeout=10&keepalives=1&keepalives_idle=30&tcp_user_timeout=9000",
        "channel_binding=prefer&gssencmode=disable&target_session_attrs=read-write",
    ],
)
def test_the_parameters_of_libpq_and_of_hosted_services_connect(primary, query):
    assert asyncio.run(ask(url(primary.port, query=query))) is True


async def test_options_reach_the_server(primary):
    address = url(primary.port, query="options=-c%20search_path%3Dwatch")
    assert await ask(address, "SHOW search_path") == "watch"


async def test_server_settings_reach_the_server_beside_the_options(primary):
    address = url(primary.port, query="options=-c%20work_mem%3D7MB&search_path=a%5Cb,%20c")
    question = "SELECT current_setting('work_mem') || ' ' || current_setting('search_path')"
    assert await ask(address, question) == "7MB a\\b, c"


async def test_the_settings_that_pgbouncer_knows_pass_through_it(postgres):
    with postgres.bouncer(postgres.create()) as pooled:
        query = "TimeZone=UTC&DateStyle=ISO&application_name=x&replication=0&schema=public"
        assert await ask(f"{pooled}?{query}", "SELECT 1") == 1


async def test_settings_that_pgbouncer_refuses_are_left_out_but_options_are_not(postgres, caplog):
    with postgres.bouncer(postgres.create()) as pooled:
        assert await ask(f"{pooled}?schema=x&Application_Name=a", "SELECT 1") == 1
        assert caplog.text.count("they are left out") == 1
        with pytest.raises(DatabaseError, match="unsupported startup parameter: options"):
            await ask(f"{pooled}?options=-c%20work_mem%3D7MB", "SELECT 1")


async def test_floats_are_exact_on_a_server_that_rounds_them_as_text(primary):
    address = url(primary.port, query="options=-c%20extra_float_digits%3D0")
    assert await ask(address, "SELECT 1800000000.1234567::float8") == 1800000000.1234567


@pytest.mark.parametrize("query", ["host={0}&port={1}", "host={0}/.s.PGSQL.{1}"])
async def test_a_socket_is_named_by_its_folder_or_its_path(primary, query):
    address = f"postgresql://monitor@/postgres?{query.format(primary.folder, primary.port)}"
    assert await ask(address, "SELECT inet_server_port() IS NULL") is True


@pytest.mark.parametrize(
    "query",
    ["sslrootcert=system", "sslmode=verify-full", "sslrootcert=system&channel_binding=require"],
)
async def test_the_systems_authorities_decide_whom_to_trust(primary, query, monkeypatch, tmp_path):
    with pytest.raises(DatabaseError, match="certificate verify failed"):
        await ask(url(primary.port, query=query))
    AUTHORITY.cert_pem.write_to_path(tmp_path / "ca.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    assert await ask(url(primary.port, query=query)) is True


async def test_the_systems_authorities_are_those_that_python_trusts(primary, monkeypatch, tmp_path):
    AUTHORITY.cert_pem.write_to_path(tmp_path / "ca.pem")
    paths = ssl.get_default_verify_paths()._replace(openssl_cafile=str(tmp_path / "ca.pem"))
    monkeypatch.setattr(ssl, "get_default_verify_paths", lambda: paths)
    assert await ask(url(primary.port, query="sslmode=verify-full")) is True


async def test_a_wrong_or_missing_root_certificate_never_weakens_the_tls(primary, tmp_path):
    trustme.CA().cert_pem.write_to_path(tmp_path / "other.pem")
    assert await ask(url(primary.port, query=f"sslrootcert={tmp_path}/other.pem")) is True
    for name, cause in (("other", "certificate verify failed"), ("missing", "No such file")):
        with pytest.raises(DatabaseError, match=cause):
            await ask(url(primary.port, query=f"sslmode=require&sslrootcert={tmp_path}/{name}.pem"))


@pytest.mark.parametrize("mode", [0o600, 0o644])
@pytest.mark.parametrize("query", ["sslcert={0}/cert&sslkey={0}/key", "sslcert={0}/both"])
async def test_a_client_certificate_logs_in(primary, tmp_path, query, mode):
    issued = AUTHORITY.issue_cert("client", common_name="certified")
    files = {"cert": issued.cert_chain_pems[0], "key": issued.private_key_pem}
    for name, pem in {**files, "both": issued.private_key_and_cert_chain_pem}.items():
        pem.write_to_path(tmp_path / name)
        (tmp_path / name).chmod(mode)
    assert await ask(url(primary.port, query=query.format(tmp_path), login="certified")) is True


@contextlib.asynccontextmanager
async def tls_proxy(upstream):
    """The port of a proxy that ends TLS with a certificate of its own."""
    ours, theirs = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), ssl.create_default_context()
    AUTHORITY.issue_cert("127.0.0.1").configure_cert(ours)
    AUTHORITY.configure_trust(theirs)

    async def pump(source, sink):
        with contextlib.closing(sink):
            while data := await source.read(2**16):
                sink.write(data)

    async def relay(client, to_client):
        server, to_server = await asyncio.open_connection("127.0.0.1", upstream)
        with contextlib.suppress(OSError), contextlib.closing(to_server):
            to_server.write(await client.readexactly(8))
            answer = await server.readexactly(1)
            await to_server.start_tls(theirs, server_hostname="127.0.0.1")
            to_client.write(answer)
            await to_client.start_tls(ours)
            await asyncio.gather(pump(client, to_server), pump(server, to_client))

    async with await asyncio.start_server(relay, "127.0.0.1", 0) as proxy:
        yield proxy.sockets[0].getsockname()[1]


async def test_channel_binding_refuses_a_peer_that_is_not_the_server(primary):
    async with tls_proxy(primary.port) as port:
        assert await ask(url(port, query="sslmode=require")) is True
        with pytest.raises(DatabaseError, match="channel binding"):
            await ask(url(port, query="channel_binding=require"))


async def test_channel_binding_that_a_server_cannot_do_is_refused_by_name(primary, postgres):
    for port in (primary.port, postgres.port):  # this user needs no password; no TLS
        with pytest.raises(DatabaseError, match="`channel_binding=require` cannot be met"):
            await ask(url(port, query="channel_binding=require", login="monitor:x"))
    with pytest.raises(DatabaseError, match="password authentication failed"):
        await ask(url(primary.port, query="channel_binding=require", login="app:wrong"))


async def test_channel_binding_can_be_required_by_its_variable(primary, postgres, monkeypatch):
    monkeypatch.setenv("PGCHANNELBINDING", "require")
    assert await ask(url(primary.port)) is True
    async with tls_proxy(primary.port) as proxy:
        for address in (
            url(proxy),
            url(primary.port, query="sslmode=disable"),
            url(primary.port, login="monitor"),  # this user needs no password
            url(postgres.port, login="monitor"),  # this server has no TLS
        ):
            with pytest.raises(DatabaseError, match="`channel_binding=require` cannot be met"):
                await ask(address)
    assert await ask(url(primary.port, query="channel_binding=disable", login="monitor")) is True


async def test_the_variables_of_libpq_fill_in_what_the_url_leaves_out(primary, monkeypatch):
    login = {"PGHOST": "127.0.0.1", "PGPORT": primary.port, "PGUSER": "app", "PGPASSWORD": "sesame"}
    others = {"PGOPTIONS": "-c work_mem=7MB", "PGCLIENTENCODING": "LATIN1"}
    for name, value in (login | others).items():
        monkeypatch.setenv(name, str(value))
    question = "SELECT current_setting('work_mem') || current_schema || '→'"
    assert await ask("postgresql:///postgres?schema=pg_catalog", question) == "7MBpg_catalog→"


async def test_a_failed_login_gives_its_cause_once_and_no_password(primary):
    for address, cause in (
        (url(primary.port, login="app:hunter2"), 'password authentication failed for user "app"'),
        (url(free_port(), login="app:hunter2"), "Connection refused"),
    ):
        with pytest.raises(DatabaseError) as caught:
            await ask(address)
        assert str(caught.value) == f"database {address[:-1].replace('hunter2', '***')}: {cause}"


async def test_a_host_list_passes_over_the_closed_the_silent_and_the_read_only(primary, standby):
    async with Relay(primary.port) as silent:
        silent.flowing.clear()
        ports = (free_port(), silent.port, standby.port, primary.port)
        address = url(*ports, query="connect_timeout=1")
        assert await ask(address, "SELECT inet_server_port()") == primary.port


async def test_a_standby_serves_readers_but_not_a_daemon(standby):
    assert await ask(url(free_port(), standby.port), "SELECT pg_is_in_recovery()") is True
    async with Database(url(standby.port)) as database:
        database.serve_daemon("monitor", 5)
        with pytest.raises(DatabaseError, match="read-only"):
            async with database.read():
                pass


async def write(database, timeout=None):
    async with database.write(timeout) as connection:
        await connection.execute(text("CREATE TEMP TABLE t () ON COMMIT DROP"))


async def test_a_write_that_meets_a_standby_replaces_every_connection(primary, standby):
    async with Relay(standby.port) as relay, Database(url(relay.port)) as database:
        async with database.read(), database.read(), database.read():
            relay.upstream = primary.port
        with pytest.raises(DatabaseError, match="read-only"):
            await write(database)
        await asyncio.gather(*(write(database) for _ in range(3)))


async def test_one_silent_connection_gets_all_replaced(primary):
    async with Relay(primary.port) as relay, Database(url(relay.port)) as database:
        async with database.read(), database.read(), database.read():
            relay.silence_open_connections()
        with pytest.raises(Unanswered, match="no answer within"):
            await write(database, timeout=0.2)
        await asyncio.gather(*(write(database, timeout=30) for _ in range(3)))


async def test_silence_at_the_end_of_a_read_does_not_hang_it(primary):
    async with Relay(primary.port) as relay, Database(url(relay.port)) as database:
        with pytest.raises(Unanswered):
            async with database.read(timeout=1.0) as connection:
                await connection.execute(text("SELECT 1"))
                relay.silence_open_connections()
        await write(database)


async def test_silence_during_a_statement_for_many_rows_is_no_answer_too(primary):
    async with Relay(primary.port) as relay, Database(url(relay.port)) as database:
        with pytest.raises(Unanswered):
            async with database.write(timeout=1.0) as connection:
                relay.silence_open_connections()
                await connection.execute(text("SELECT :n"), [{"n": 1}, {"n": 2}])
        await write(database)


async def test_a_transaction_that_falls_silent_within_a_statement_loses_its_locks(primary):
    async def lock(then):
        async with database.write(timeout=1.0) as connection:
            await database.lock(connection, Lock.DEFINITIONS)
            await connection.execute(text(then))

    async with (
        Relay(primary.port) as relay,
        Database(url(relay.port, query="sslmode=disable")) as database,
    ):
        database.serve_daemon("monitor a", idle_limit=1.0)
        relay.silence_within(b"SELECT 'lost'")
        with pytest.raises(Unanswered):
            await lock("SELECT 'lost'")
        await asyncio.sleep(0.5)
        await lock("SELECT 1")


async def test_a_cancellation_is_not_lost_when_the_server_is_silent(primary):
    async def read(statement):
        async with database.read(timeout=1.0) as connection:
            await connection.execute(text("SELECT 1"))
            relay.silence_open_connections()
            asyncio.current_task().cancel()
            await (connection.execute(text("SELECT 2")) if statement else asyncio.sleep(60))

    async with Relay(primary.port) as relay, Database(url(relay.port)) as database:
        for during_a_statement in (True, False):
            with pytest.raises(asyncio.CancelledError):
                await asyncio.create_task(read(during_a_statement))
        await write(database)


async def test_a_statement_that_is_given_up_does_not_stay_on_the_server(primary):
    async with Database(url(primary.port)) as database:
        with pytest.raises(Unanswered):
            async with database.read(timeout=0.5) as connection:
                await connection.execute(text("SELECT pg_sleep(100)"))
    sleeping = "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'"
    await until(lambda: primary.sql(sleeping) == "0", timeout=20)


async def test_the_timeout_is_for_each_statement_and_not_for_the_transaction(primary):
    async with Database(url(primary.port)) as database, database.write(1.0) as connection:
        for _ in range(6):
            await connection.execute(text("SELECT pg_sleep(0.2)"))


async def test_tables_that_another_user_restored_are_named_as_the_cause(primary):
    owners = primary.create()
    async with Database(owners) as database:
        await migrate(database)
    async with Database(owners.replace("monitor@", "app:sesame@")) as database:
        with pytest.raises(NotPermitted, match="must own the database and its tables"):
            await migrate(database)


async def test_a_user_who_may_not_connect_is_not_permitted(primary):
    owners = primary.create()
    primary.sql(f"REVOKE CONNECT ON DATABASE {owners.rpartition('/')[2]} FROM PUBLIC")
    with pytest.raises(NotPermitted, match="permission denied for database"):
        await ask(owners.replace("monitor@", "app:sesame@"))
