"""Turn a Postgres URL into the parameters for libpq, which does the login and the TLS.

libpq fills in the rest from the PG* variables. This module makes up for the places where libpq
alone would refuse a URL that we accept, or would read it as a weaker demand.
"""

import functools
import math
import os
import re
import ssl
import tempfile
from collections import ChainMap
from pathlib import Path

from psycopg.pq import Conninfo

from monitor.storage.postgres_url import Host, PostgresUrl

# Reading gives the URL's value, or else that of the PG* variable, or else "". Writing changes
# only the first map, which is the one that goes to libpq.
_Parameters = ChainMap[str, str]

_LOCAL_HOSTS = "/run/postgresql,/var/run/postgresql,/tmp,localhost"
_NO_FILE = "/dev/null/none"


def libpq_parameters(url: PostgresUrl, host: Host, settings: bool = True) -> dict[str, str]:
    """The parameters for one host. Raises an OSError if a file that TLS needs is missing."""
    variables = _from_variables()
    given = {name: value for name, value in url.parameters.items() if name in variables}
    given |= _address(host)
    parameters = ChainMap(given, variables)
    for name, value in url.parameters.items():
        if settings and name not in variables:  # a server setting, such as `search_path`
            parameters["options"] += " -c " + re.sub(r"[\s\\]", r"\\\g<0>", f"{name}={value}")
    parameters["client_encoding"] = "utf8"
    # Only so that psycopg's limit does not come before the pool's own.
    parameters["connect_timeout"] = str(math.ceil(url.connect_timeout) + 1)
    _use_system_authorities(parameters)
    _find_client_key(parameters)
    if not parameters["service"]:  # these would overrule what the service's file says
        _choose_tls(parameters)
        if not parameters["host"] and not parameters["hostaddr"]:
            parameters["host"] = _LOCAL_HOSTS  # libpq would try only one folder
    return given


def _address(host: Host) -> dict[str, str]:
    name, port = host
    # Of the whole path of a socket, libpq takes the folder as the host and the number as the port.
    name, _, number = name.partition("/.s.PGSQL.")
    address = {"host": name, "port": number or str(port or "")}
    return {key: value for key, value in address.items() if value}


def _from_variables() -> dict[str, str]:
    """Every parameter that libpq knows, with the value of its PG* variable."""
    return {
        each.keyword.decode(): os.environ.get(each.envvar.decode(), "") if each.envvar else ""
        for each in Conninfo.get_defaults()
    }


def _choose_tls(parameters: _Parameters) -> None:
    is_optional = parameters["sslmode"] in ("", "allow", "prefer")
    binding = parameters["channel_binding"]
    # With `prefer`, libpq binds whenever it can, which fails behind a proxy that ends the TLS.
    parameters["channel_binding"] = "disable" if binding in ("", "prefer") else binding
    if binding == "require" and is_optional:
        parameters["sslmode"], is_optional = "require", False
    if is_optional:
        # Check no certificate. If libpq found one wrong, it would go on with no TLS at all.
        parameters["sslrootcert"] = _NO_FILE
    elif parameters["sslmode"] != "disable":
        # libpq would skip a missing file in silence, and with it the check that was asked for.
        for name in ("sslrootcert", "sslcrl", "sslcert"):
            if parameters[name] not in ("", "system"):
                os.stat(parameters[name])


def _use_system_authorities(parameters: _Parameters) -> None:
    """Trust them for `sslrootcert=system`, and for `verify-full` with no root certificate."""
    stated = parameters["sslrootcert"] or _default_file("root.crt")
    if stated == "system" or (not stated and parameters["sslmode"] == "verify-full"):
        # Anyone can get a certificate for some name, so the name must be checked too.
        parameters.update(sslrootcert="system", sslmode="verify-full")
        # psycopg brings its own OpenSSL, which does not know where this system keeps them.
        paths = ssl.get_default_verify_paths()
        os.environ.setdefault(paths.openssl_cafile_env, paths.openssl_cafile)
        os.environ.setdefault(paths.openssl_capath_env, paths.openssl_capath)


def _find_client_key(parameters: _Parameters) -> None:
    """Accept a key that is in the certificate's file, and one that other users can read.

    libpq refuses the second, but that is how Kubernetes mounts a secret, and the dynamic user of
    the systemd unit cannot own a file.
    """
    key = parameters["sslkey"] or _default_file("postgresql.key") or parameters["sslcert"]
    if os.path.isfile(key):
        is_shared = os.stat(key).st_mode & 0o077
        parameters["sslkey"] = _private_copy(Path(key).read_bytes()) if is_shared else key


@functools.cache
def _private_copy(content: bytes) -> str:
    """The path of a nameless file that only this user can read."""
    if hasattr(os, "memfd_create"):  # it needs no writable folder, but conda's Python lacks it
        file = os.memfd_create("sslkey")
    else:
        file, name = tempfile.mkstemp()
        os.unlink(name)
    os.fchmod(file, 0o600)
    os.write(file, content)
    return f"/proc/self/fd/{file}"


def _default_file(name: str) -> str:
    """The path of one of libpq's files in the home folder, or "" if it does not exist."""
    path = os.path.expanduser(f"~/.postgresql/{name}")
    return path if os.path.exists(path) else ""
