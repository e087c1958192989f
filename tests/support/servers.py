"""Loopback servers that say exactly what a test tells them to, byte for byte.

They run on threads, so they serve an event loop, a command and a subprocess alike.
"""

import select
import socket
import socketserver
import ssl
import threading
from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import urlsplit


@dataclass
class Request:
    method: str
    path: str  # as it stood in the request line
    headers: dict[str, str]  # names in lower case; one character for each byte of a value
    connection: socket.socket
    reused: bool
    body: bytes = b""


def answer(status=200, body=b"", headers=None):
    """A whole HTTP answer. A header value may be bytes, or None to leave a default out."""
    lines = [b"HTTP/1.1 %d Whatever" % status]
    for name, value in {"Content-Length": len(body), **(headers or {})}.items():
        if value is not None:
            raw = value if isinstance(value, bytes) else str(value).encode()
            lines.append(name.encode() + b": " + raw)
    return b"\r\n".join(lines) + b"\r\n\r\n" + body


def redirect(location, status=302, headers=None):
    return answer(status, headers={"Location": location, **(headers or {})})


class Server:
    """Answers from `routes`, by path, and records `requests`. Use it as a context manager.

    A route is bytes, or a function of the request. The function returns bytes, or an iterator of
    pieces after which the connection closes, or None to close without a word.
    """

    def __init__(self, routes=None, host="127.0.0.1", tls=None):
        self.routes = dict(routes or {})
        self.requests = []
        self.connections = set()  # those open now
        self.stopping = threading.Event()  # a route that hangs waits on this
        self._tls = tls
        self._listener = _Listener((host, 0), lambda connection, *_: self._serve(connection))
        self.host, self.port = self._listener.server_address
        self.accepted = 0

    def __enter__(self):
        threading.Thread(target=self._listener.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *exception):
        self.stopping.set()
        self._listener.shutdown()
        self._listener.server_close()
        for connection in list(self.connections):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def url(self, path="/", host=None):
        return f"{'https' if self._tls else 'http'}://{host or self.host}:{self.port}{path}"

    @property
    def paths(self):
        return [request.path for request in self.requests]

    def hang(self, request):
        self.stopping.wait()

    def respond(self, request):
        route = self.routes.get(request.path.partition("?")[0], answer(404))
        return route(request) if callable(route) else route

    def _serve(self, connection):
        self.accepted += 1
        with suppress(OSError):
            if self._tls:
                connection = self._tls.wrap_socket(connection, server_side=True)
            self.connections.add(connection)
            with connection, connection.makefile("rb") as reader:
                self._converse(connection, reader)
        self.connections.discard(connection)

    def _converse(self, connection, reader):
        reused = False
        while line := reader.readline():
            if not line[:1].isalpha():  # a TLS greeting
                connection.sendall(answer(400))
                return
            method, path, _ = line.decode("latin-1").split(" ")
            request = Request(method, path, _read_headers(reader), connection, reused)
            request.body = reader.read(int(request.headers.get("content-length", 0)))
            self.requests.append(request)
            reply = self.respond(request)
            for piece in [reply] if isinstance(reply, bytes) else reply or ():
                connection.sendall(piece)
            if not isinstance(reply, bytes):
                return
            reused = True


class Proxy(Server):
    """A forward proxy. It answers plain requests from `routes`, and tunnels to loopback only."""

    def respond(self, request):
        if request.method != "CONNECT":
            route = self.routes.get(request.path, answer(200, b"from the proxy"))
            return route(request) if callable(route) else route
        if request.path in self.routes:
            return self.routes[request.path]
        with socket.create_connection(("127.0.0.1", urlsplit("//" + request.path).port)) as far:
            request.connection.sendall(b"HTTP/1.1 200 Connected\r\n\r\n")
            _relay(request.connection, far)
        return None


class SocksProxy(Server):
    """A SOCKS5 proxy that tunnels to loopback only, and lists the hosts that it was `asked` for."""

    def __init__(self, login=None):
        super().__init__()
        self.login, self.asked = login, []

    def _converse(self, connection, reader):
        def counted():
            return reader.read(reader.read(1)[0])

        reader.read(1), counted()
        connection.sendall(b"\x05\x02" if self.login else b"\x05\x00")
        if self.login:
            reader.read(1)
            accepted = (counted().decode(), counted().decode()) == self.login
            connection.sendall(b"\x01\x00" if accepted else b"\x01\x01")
            if not accepted:
                return
        by_name = reader.read(4)[3] == 3
        self.asked.append(counted().decode() if by_name else socket.inet_ntoa(reader.read(4)))
        with socket.create_connection(("127.0.0.1", int.from_bytes(reader.read(2)))) as far:
            connection.sendall(b"\x05\x00\x00\x01" + bytes(6))
            _relay(connection, far)


def _relay(near, far):
    other = {far: near, near: far}
    while data := (ready := select.select(list(other), [], [])[0][0]).recv(65536):
        other[ready].sendall(data)


def tls_context(authority, *names, clients=ssl.CERT_NONE, **validity):
    """A server's context, with a certificate for `names` from a `trustme.CA`."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert(*names, **validity).configure_cert(context)
    authority.configure_trust(context)
    context.verify_mode = clients
    return context


class _Listener(socketserver.ThreadingTCPServer):
    daemon_threads = True
    request_queue_size = 512


def _read_headers(reader):
    headers = {}
    while line := reader.readline().rstrip(b"\r\n"):
        name, _, value = line.decode("latin-1").partition(":")
        key, value = name.lower(), value.strip(" ")
        headers[key] = f"{headers[key]}, {value}" if key in headers else value
    return headers
