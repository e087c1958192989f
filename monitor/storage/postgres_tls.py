"""The parts of libpq's TLS that asyncpg lacks: the system's authorities, and channel binding.

Channel binding proves that the TLS peer is the server that knows our password, and not someone in
between. So one login of our own does that proof, and asyncpg then accepts only the same peer.
"""

import asyncio
import contextlib
import os
import ssl
import struct
from collections.abc import Mapping

from monitor.storage.postgres_url import PostgresUrl

_SSL_REQUEST = struct.pack("!ii", 8, 80877103)
_PROTOCOL_3 = struct.pack("!i", 3 << 16)
_SASL, _SASL_CONTINUE, _SASL_FINAL = 10, 11, 12
_MECHANISM = "SCRAM-SHA-256-PLUS"
_NO_CHECK_TIME = 0x200000  # OpenSSL's X509_V_FLAG_NO_CHECK_TIME


class BindingFailed(ConnectionError):
    def __init__(self, cause: str) -> None:
        super().__init__(f"`channel_binding=require` cannot be met: {cause}")


async def tls_for(url: PostgresUrl, host: str, port: int | None) -> ssl.SSLContext | None:
    """The context to connect with, or None where asyncpg's own reading of the URL is right."""
    parameters = url.parameters
    if not url.channel_binding:
        return _context(parameters) if _authorities(parameters) == "system" else None
    if not host or host.startswith("/"):
        raise BindingFailed("it needs a host that is reached over TLS")
    port = port or int(os.environ.get("PGPORT") or 5432)
    certificate = await _bound_login(parameters, host, port)
    pinned = _with_client_settings(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), parameters)
    pinned.check_hostname = False
    pinned.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN | _NO_CHECK_TIME
    pinned.load_verify_locations(cadata=certificate)
    return pinned


def _setting(parameters: Mapping[str, str], name: str) -> str | None:
    return parameters.get(name) or os.environ.get(f"PG{name.upper()}")


def _authorities(parameters: Mapping[str, str]) -> str | None:
    """The file of trusted authorities, or `system`."""
    if stated := _setting(parameters, "sslrootcert"):
        return stated
    if os.path.exists(usual := os.path.expanduser("~/.postgresql/root.crt")):
        return usual
    return "system" if _setting(parameters, "sslmode") == "verify-full" else None


def _context(parameters: Mapping[str, str]) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    authorities, mode = _authorities(parameters), _setting(parameters, "sslmode")
    context.check_hostname = authorities == "system" or mode == "verify-full"
    if authorities == "system":
        context.load_default_certs()
    elif authorities:
        context.load_verify_locations(authorities)
    elif mode != "verify-ca":
        context.verify_mode = ssl.CERT_NONE
    if revoked := _setting(parameters, "sslcrl"):
        context.load_verify_locations(revoked)
        context.verify_flags |= ssl.VERIFY_CRL_CHECK_CHAIN
    return _with_client_settings(context, parameters)


def _with_client_settings(context: ssl.SSLContext, parameters: Mapping[str, str]) -> ssl.SSLContext:
    context.set_alpn_protocols(["postgresql"])
    if parameters.get("ssl_min_protocol_version") == "TLSv1.3":
        context.minimum_version = ssl.TLSVersion.TLSv1_3
    if certificate := _setting(parameters, "sslcert"):
        key = _setting(parameters, "sslkey")
        context.load_cert_chain(certificate, key, lambda: parameters.get("sslpassword", ""))
    return context


async def _bound_login(parameters: Mapping[str, str], host: str, port: int) -> bytes:
    """The certificate of a server that has proved, over that certificate, to know the password."""
    from scramp import ScramClient, ScramException

    user, password = _setting(parameters, "user"), _setting(parameters, "password")
    if not user or not password:
        raise BindingFailed(
            "it needs a user and a password, in the URL or in PGUSER and PGPASSWORD"
        )
    reader, writer = await asyncio.open_connection(host, port)

    def send(kind: bytes, body: bytes) -> None:
        writer.write(kind + struct.pack("!i", len(body) + 4) + body)

    with contextlib.closing(writer):
        try:
            writer.write(_SSL_REQUEST)
            if await reader.read(2**16) != b"S":
                raise BindingFailed("the server does not offer TLS")
            await writer.start_tls(_context(parameters), server_hostname=host)
            tls: ssl.SSLObject = writer.get_extra_info("ssl_object")
            login = ["user", user, "database", parameters.get("dbname", user)]
            if "options" in parameters:  # some proxies choose the server by it
                login += ["options", parameters["options"]]
            send(b"", _PROTOCOL_3 + "\0".join([*login, "", ""]).encode())
            if _MECHANISM not in (await _receive(reader, _SASL)).split("\0"):
                raise BindingFailed("the server does not offer it")
            scram = ScramClient([_MECHANISM], user, password, ("tls-server-end-point", tls))
            first = scram.get_client_first().encode()
            send(b"p", f"{_MECHANISM}\0".encode() + struct.pack("!i", len(first)) + first)
            scram.set_server_first(await _receive(reader, _SASL_CONTINUE))
            send(b"p", scram.get_client_final().encode())
            scram.set_server_final(await _receive(reader, _SASL_FINAL))
        except (ScramException, asyncio.IncompleteReadError) as error:
            raise BindingFailed(str(error)) from None
        send(b"X", b"")
        return tls.getpeercert(binary_form=True) or b""


async def _receive(reader: asyncio.StreamReader, step: int) -> str:
    """The text of the next message, which must be this step of the authentication."""
    kind, length = struct.unpack("!ci", await reader.readexactly(5))
    if not 8 <= length <= 2**16:
        raise BindingFailed("the server does not speak Postgres's protocol")
    body = await reader.readexactly(length - 4)
    if kind == b"E":
        raise ConnectionError(
            body.partition(b"\0M")[2].partition(b"\0")[0].decode(errors="replace")
        )
    if (kind, int.from_bytes(body[:4])) != (b"R", step):
        raise BindingFailed("the server does not log this user in with scram-sha-256")
    return body[4:].decode(errors="replace")
