from pathlib import Path

import pytest

from monitor.config.database import database_url
from monitor.storage.libpq import libpq_parameters
from monitor.storage.postgres_url import read_postgres_url


def read(text):
    return read_postgres_url(database_url(text, Path()))


@pytest.mark.parametrize(
    ("text", "hosts"),
    [
        ("postgres://a:1,b,[::1]:3/d", [("a", 1), ("b", None), ("::1", 3)]),
        ("postgres:///d?host=a,b&port=7", [("a", 7), ("b", 7)]),
        ("postgres://localhost/d?host=/run/pg", [("/run/pg", None)]),
        ("postgres://%2Frun%2Fpg/d", [("/run/pg", None)]),
        ("postgres://a/d?hostaddr=127.0.0.1", [("127.0.0.1", None)]),
        ("postgres:///d", [("", None)]),
    ],
)
def test_hosts_are_read_as_libpq_reads_them(text, hosts):
    assert list(read(text).hosts) == hosts


@pytest.mark.parametrize(
    "text",
    [
        "postgresql://me%40x:a%20%2B%2F@h:5/d?sslmode=require",
        "postgresql://me@x:a%20+/@h:5/d?ssl=true&schema=public&connection_limit=1",
        "jdbc:postgresql://h:5/d?user=me@x&password=a%20+/&sslmode=require",
        "host=h port=5 dbname=d user=me@x password='a +/' sslmode=require",
    ],
)
def test_the_forms_that_hosted_services_print_mean_the_same(text):
    url = read(text)
    assert url.shown == "postgresql://me@x:***@h:5/d"
    assert url.parameters == {
        "user": "me@x",
        "password": "a +/",
        "dbname": "d",
        "sslmode": "require",
    }


@pytest.mark.parametrize(
    "query",
    [
        "gssencmode=require",
        "require_auth=scram-sha-256",
        "target_session_attrs=standby",
        "channel_binding=require&sslmode=disable",
        "sslrootcert=system&sslmode=disable",
        "sslmode=sure",
        "connect_timeout=soon",
        "hostaddr=127.0.0.1&sslmode=verify-full",
    ],
)
def test_a_demand_that_cannot_be_met_is_refused_by_name(query):
    with pytest.raises(ValueError, match=f"`{query.partition('=')[0]}"):
        read(f"postgresql://h/d?{query}")


def test_a_nul_is_refused_because_libpq_would_ignore_the_rest():
    with pytest.raises(ValueError, match="%00"):
        read("postgresql://h/d%00?sslmode=require")


def test_the_connect_timeout_comes_from_the_url_or_else_from_its_variable(monkeypatch):
    monkeypatch.setenv("PGCONNECT_TIMEOUT", "9")
    assert read("postgresql://h/d").connect_timeout == 9
    assert read("postgresql://h/d?connect_timeout=0").connect_timeout == 60


def test_a_url_with_no_host_tries_the_usual_sockets_and_then_localhost(monkeypatch):
    for name in ("PGHOST", "PGHOSTADDR", "PGSERVICE"):
        monkeypatch.delenv(name, raising=False)
    url = read("postgresql:///d")
    hosts = libpq_parameters(url, *url.hosts)["host"].split(",")
    assert hosts == ["/run/postgresql", "/var/run/postgresql", "/tmp", "localhost"]
