"""Find and check the files of `ca_file`, `client_cert` and `client_key`."""

import ssl
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn

from monitor.config.variables import Source


def resolve(values: dict[str, Any], source: Source) -> Iterator[tuple[str, str]]:
    """Make the paths in `values` absolute, and yield each key whose file is unusable, with why."""
    for key in ("ca_file", "client_key", "client_cert"):
        if key not in values:
            continue
        try:
            if "-----BEGIN" in values[key]:
                raise ValueError("takes the path of a PEM file, not its contents")
            path = source.resolve(values[key]).absolute()
            source.report.depend_on(path)
            values[key], data = str(path), _read(path)
            if key == "ca_file":
                _check_authorities(data)
            elif key == "client_cert":
                _check_pair(values[key], values.setdefault("client_key", None))
        except ValueError as error:
            yield key, str(error)
            return


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise ValueError(f"the file cannot be read: {error.strerror}") from None


def _check_authorities(data: bytes) -> None:
    # As the fetcher reads it: only the ASCII matters, whatever the file was saved as.
    pem = data.decode("ascii", "ignore").replace("\0", "")
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata=pem or "\n")
    except ssl.SSLError:
        raise ValueError("the file holds no PEM certificate") from None


def _check_pair(certificate: str, key: str | None) -> None:
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_cert_chain(certificate, key, _no_passphrase)
    except ssl.SSLError as error:
        if "MISMATCH" in str(error):
            raise ValueError("the key does not belong to this certificate") from None
        where = "`client_key`" if key else "the same file or in `client_key`"
        raise ValueError(f"needs a PEM certificate, with its PEM key in {where}") from None


def _no_passphrase() -> NoReturn:
    """Without this, OpenSSL would ask for one on the terminal."""
    raise ValueError("the key has a passphrase: remove it with `openssl pkey -in OLD -out NEW`")
