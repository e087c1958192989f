"""Read a Postgres URL, with the additions that hosted services and other clients put in theirs.

libpq would refuse many of those additions. This module does not import it, so `monitor check` can
say what is wrong with a URL without loading the driver.
"""

import os
import re
from dataclasses import dataclass, field
from urllib.parse import unquote

from monitor.text import MASK

Host = tuple[str, int | None]  # a name and a port; "" and None stand for the defaults

_NO_LOGIN = re.compile(r"[^@/?]*(?:/[^@?]*)?\?\w+=")  # a URL that has no `@` before its query
_LOGIN = re.compile(r"([^:/]*)(?::([^@]*))?@")
_HOST = re.compile(r"(\[[^\]]+\]|[^:\[\]]*)(?::(\d{0,5}))?")
_BAD_HOST = "the host or port is not valid; percent-encode the password"

# Accepted and dropped. `Database` notices a dead connection sooner than TCP's keepalives would,
# and the others tune the pools, encodings and host order of other clients.
_IGNORED = (
    *("keepalives", "keepalives_idle", "keepalives_interval", "keepalives_count"),
    *("tcp_user_timeout", "client_encoding", "sslcompression", "load_balance_hosts"),
    *("connection_limit", "pool_timeout", "pool_mode", "pool_max_conns", "supa", "workaround"),
    *("statement_cache_size", "prepared_statement_cache_size", "uselibpqcompat", "pgbouncer"),
)
# Server settings that are dropped too, in any letter case. None of our statements depends on them,
# and they would travel in `options`, which an older PgBouncer refuses.
_IGNORED_SETTINGS = ("timezone", "datestyle", "standard_conforming_strings", "extra_float_digits")
# Parameters of which we support only these values.
_SUPPORTED = {
    "channel_binding": ("disable", "prefer", "require"),
    "target_session_attrs": ("any", "read-write", "primary", "prefer-standby"),
    "gssencmode": ("disable", "prefer"),
    "gssdelegation": ("0",),
    "sslcertmode": ("allow",),
    "sslsni": ("1",),
    "replication": ("0", "false", "off", "no"),
    "require_auth": (),
    "requirepeer": (),
    "sslcrldir": (),
}
_SSL_MODES = ("disable", "allow", "prefer", "require", "verify-ca", "verify-full")
_OTHER_SSL_MODES = {"true": "require", "1": "require", "no-verify": "require"}
_OTHER_SSL_MODES |= {"false": "disable", "0": "prefer"}
_OTHER_NAMES = {
    "ssl": "sslmode",
    "requiressl": "sslmode",
    "database": "dbname",
    "schema": "search_path",
    "currentSchema": "search_path",
    "fallback_application_name": "application_name",
}


@dataclass(frozen=True, slots=True)
class PostgresUrl:
    hosts: tuple[Host, ...]
    parameters: dict[str, str] = field(repr=False)  # libpq's, with the login, and server settings
    connect_timeout: float  # for each host
    writable: bool  # it asks for a server that takes writes

    @property
    def shown(self) -> str:
        """The URL without its password and its query."""
        get = self.parameters.get
        login = get("user", "") + (f":{MASK}" if get("password") else "")
        hosts = ",".join(
            (f"[{host}]" if ":" in host else host) + (f":{port}" if port else "")
            for host, port in self.hosts
        )
        return f"postgresql://{login and login + '@'}{hosts}/{get('dbname', '')}"


def read_postgres_url(text: str) -> PostgresUrl:
    """Raises a ValueError that names what is wrong and holds no secret."""
    rest, given = text.partition("://")[2], {}
    if not _NO_LOGIN.match(rest) and (login := _LOGIN.match(rest)):
        given = {"user": unquote(login[1]), "password": unquote(login[2] or "")}
        rest = rest[login.end() :]
    place, _, query = rest.partition("?")
    hosts, _, name = place.partition("/")
    given = {key: value for key, value in {**given, "dbname": unquote(name)}.items() if value}
    given |= _read_query(query)
    _check(given)
    given.pop("replication", None)  # it can only be off, and PgBouncer would refuse it
    addresses = _read_hosts(hosts, given)
    timeout = given.pop("connect_timeout", None) or os.environ.get("PGCONNECT_TIMEOUT") or "5"
    writable = given.pop("target_session_attrs", None) in ("read-write", "primary")
    return PostgresUrl(addresses, given, _read_timeout(timeout), writable)


def _read_query(query: str) -> dict[str, str]:
    """The parameters that are not ignored, with their names and values as libpq spells them."""
    given = {}
    for pair in query.split("&"):
        name, _, value = pair.partition("=")
        if not name.endswith("password"):
            value = value.replace("+", " ")
        if value and name not in _IGNORED and name.lower() not in _IGNORED_SETTINGS:
            given[unquote(name)] = unquote(value)
    for other, name in _OTHER_NAMES.items():
        if other in given:
            given.setdefault(name, given.pop(other))
    if given.get("search_path") == "public":  # the default, which PgBouncer would refuse
        del given["search_path"]
    if mode := given.get("sslmode"):
        given["sslmode"] = _OTHER_SSL_MODES.get(mode, mode.replace("_", "-"))
    for name in given.keys() & {"ssl_min_protocol_version", "ssl_max_protocol_version"}:
        # Python spells them TLSv1_2 and MAXIMUM_SUPPORTED. In libpq, "" means no limit.
        given[name] = "" if given[name] == "MAXIMUM_SUPPORTED" else given[name].replace("_", ".")
    return given


def _check(given: dict[str, str]) -> None:
    """Raise if a parameter is not supported, or contradicts another."""
    if any("\0" in name + value for name, value in given.items()):  # libpq would stop reading there
        raise ValueError("`%00` cannot be part of a URL")
    for name, possible in _SUPPORTED.items():
        if (value := given.get(name)) and value not in possible:
            cure = f"use {' or '.join(possible)}" if possible else "leave it out"
            raise ValueError(f"`{name}={value}` cannot be met: {cure}")
    mode = given.get("sslmode", "prefer")
    if mode not in _SSL_MODES:
        raise ValueError(f"`sslmode` is one of {', '.join(_SSL_MODES)}")
    if mode == "disable" and given.get("channel_binding") == "require":
        raise ValueError("`channel_binding=require` needs TLS, which `sslmode=disable` forbids")
    trusts_system = given.get("sslrootcert") == "system"  # which implies `verify-full`
    if mode == "disable" and trusts_system:
        raise ValueError("`sslrootcert=system` needs TLS, which `sslmode=disable` forbids")
    if "hostaddr" in given and (mode == "verify-full" or trusts_system):
        raise ValueError("`hostaddr` cannot be used when the server's name is checked: use `host`")


def _read_hosts(written: str, given: dict[str, str]) -> tuple[Host, ...]:
    """Takes `host`, `hostaddr` and `port` out of `given`. As in libpq, they overrule `written`."""
    matches = [_HOST.fullmatch(each) for each in written.split(",")]
    if not all(matches):
        raise ValueError(_BAD_HOST)
    hosts = [unquote(match[1].strip("[]")) for match in matches if match]
    ports = [match[2] or "" for match in matches if match]
    for name in ("host", "hostaddr"):
        hosts = given.pop(name).split(",") if name in given else hosts
    ports = given.pop("port").split(",") if "port" in given else ports
    ports *= len(hosts) if len(ports) == 1 else 1
    valid = all(port.isdecimal() and int(port) < 2**16 for port in ports if port)
    if not valid or len(ports) != len(hosts):
        raise ValueError(_BAD_HOST)
    return tuple(zip(hosts, (int(port) if port else None for port in ports), strict=True))


def _read_timeout(text: str) -> float:
    if not re.fullmatch(r"-?\d+(\.\d+)?", text):
        raise ValueError("`connect_timeout` is a number of seconds")
    # In libpq 0 means for ever, which would never move on from a silent host.
    return max(float(text), 1.0) if float(text) > 0 else 60.0
