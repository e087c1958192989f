"""Connections to real servers: one with TLS and passwords, and its standby."""

import asyncio
import contextlib
import ssl

import pytest
import trustme
from sqlalchemy import text

from monitor.storage import postgres_tls
from monitor.storage.database import Database, DatabaseError, NotPermitted, Unanswered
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
    server.write("postgresql.auto.conf", "ssl = on\npassword_encryption = 'scram-sha-256'\n")
    rules = ("all app 127.0.0.1/32 scram-sha-256", "all,replication monitor 127.0.0.1/32 trust")
    server.write("pg_hba.conf", "".join(f"host {rule}\n" for rule in rules))
    with server:
        server.sql("CREATE ROLE app LOGIN PASSWORD 'sesame'")
        yield server


@pytest.fixture(scope="module")
def standby(primary):
    with Postgres(standby_of=primary) as server:
        yield server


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
        "connect_timeout=10&keepalives=1&keepalives_idle=30&tcp_user_timeout=9000",
        "channel_binding=prefer&gssencmode=disable&target_session_attrs=read-write",
    ],
)
def test_the_parameters_of_libpq_and_of_hosted_services_connect(primary, query):
    assert asyncio.run(ask(url(primary.port, query=query))) is True


async def test_options_reach_the_server(primary):
    address = url(primary.port, query="options=-c%20search_path%3Dwatch")
    assert await ask(address, "SHOW search_path") == "watch"


@pytest.mark.parametrize(
    "query",
    ["sslrootcert=system", "sslmode=verify-full", "sslrootcert=system&channel_binding=require"],
)
async def test_the_systems_authorities_decide_whom_to_trust(primary, query, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    with pytest.raises(DatabaseError, match="certificate verify failed"):
        await ask(url(primary.port, query=query))
    AUTHORITY.cert_pem.write_to_path(tmp_path / "ca.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    assert await ask(url(primary.port, query=query)) is True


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


async def test_channel_binding_refuses_a_peer_that_is_not_the_server(primary, monkeypatch):
    async with tls_proxy(primary.port) as port:
        assert await ask(url(port, query="sslmode=require")) is True
        with pytest.raises(DatabaseError, match="channel binding"):
            await ask(url(port, query="channel_binding=require"))

        # Also one that steps in only after the proof.
        prove = postgres_tls._bound_login
        monkeypatch.setattr(
            postgres_tls, "_bound_login", lambda given, host, _: prove(given, host, primary.port)
        )
        with pytest.raises(DatabaseError, match="certificate verify failed"):
            await ask(url(port, query="channel_binding=require"))


async def test_channel_binding_that_a_server_cannot_do_is_refused_by_name(primary, postgres):
    for port in (primary.port, postgres.port):  # this user needs no password; no TLS
        with pytest.raises(DatabaseError, match="`channel_binding=require` cannot be met"):
            await ask(url(port, query="channel_binding=require", login="monitor:x"))
    with pytest.raises(DatabaseError, match="password authentication failed"):
        await ask(url(primary.port, query="channel_binding=require", login="app:wrong"))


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


async def write(database, patience=None):
    async with database.write(patience) as connection:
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
            await write(database, patience=0.2)
        await asyncio.gather(*(write(database, patience=30) for _ in range(3)))


async def test_silence_at_the_end_of_a_read_does_not_hang_it(primary):
    async with Relay(primary.port) as relay, Database(url(relay.port)) as database:
        with pytest.raises(Unanswered):
            async with database.read(patience=1.0) as connection:
                await connection.execute(text("SELECT 1"))
                relay.silence_open_connections()
        await write(database)


async def test_a_statement_that_is_given_up_does_not_stay_on_the_server(primary):
    async with Database(url(primary.port)) as database:
        with pytest.raises(Unanswered):
            async with database.read(patience=0.5) as connection:
                await connection.execute(text("SELECT pg_sleep(100)"))
    sleeping = "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'"
    await until(lambda: primary.sql(sleeping) == "0", timeout=20)


async def test_patience_is_for_each_statement_and_not_for_the_transaction(primary):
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
