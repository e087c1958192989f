"""Read the values that are parts of a request: URLs, hosts, headers, bodies and certificates.

The functions that take one `value` work like those of `scalars.py`.
"""

import json
import math
import re
import ssl
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, NoReturn
from urllib.parse import quote_plus, urlencode

from monitor.config.keys.scalars import OFF, quoted, text, trimmed
from monitor.config.keys.urls import Address, Header, join_url, read_address
from monitor.config.problems import SHORTEST_SECRET
from monitor.config.variables import Source, as_written, parts_of
from monitor.text import MASK
from monitor.urls import host_of, looks_secret, normalise, secret_values

METHODS = (
    *("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"),
    *("QUERY", "PROPFIND", "REPORT"),
)
BODILESS_METHODS = ("GET", "HEAD")
AUTHORIZATION = "authorization"
TWO_CREDENTIALS = (
    "give only one of basic_auth, bearer_token, an Authorization header and a password in the URL"
)

_SOCKS = ("socks5", "socks5h", "socks4", "socks4a")
_HEADER_NAME = re.compile(r"[A-Za-z0-9!#$%&'*+.^_`|~-]+")
_JSON = "application/json"
_FORM = "application/x-www-form-urlencoded"
_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]{0,99})(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?")
_LOOKS_LIKE_A_FORM = re.compile(r"[\w.%\[\]-]+=\S*")


class RequestBody(NamedTuple):
    data: bytes
    content_type: str
    masked: str  # with its secrets masked, so it stays the same when one is renewed
    secrets: tuple[str, ...]


def method(value: object) -> str:
    if (word := trimmed(value).upper()) not in METHODS:
        raise ValueError(f"{quoted(value)} is not one of {', '.join(METHODS)}")
    return word


def statuses(value: object) -> tuple[int, ...]:
    """`200`, `2xx` or `200-204`."""
    word = trimmed(value).lower()
    if re.fullmatch(r"[1-5]xx", word):
        word = f"{word[0]}00-{word[0]}99"
    match = re.fullmatch(r"([1-5][0-9][0-9])(?: ?- ?([1-5][0-9][0-9]))?", word)
    codes = tuple(range(int(match[1]), int(match[2] or match[1]) + 1)) if match else ()
    if not codes:
        raise ValueError(f"{quoted(value)} is not an HTTP status: write 200, 2xx or 200-204")
    return codes


def address(value: object) -> Address:
    written = text(value)
    result = read_address(written)
    # A lost dash or colon makes YAML fold the next line into the URL.
    if " " in written and " " in re.sub(r"\$\{[^{}]*\}", "x", as_written(written)).strip():
        raise ValueError(
            "the URL has a space in it, or runs on to the next line; write a real space as %20"
        )
    return result


def proxy(value: object) -> str:
    """A proxy's URL, or an empty string for no proxy."""
    if value == "" or trimmed(value).lower() in (*OFF, "direct"):
        return ""
    url = join_url(text(value)).strip()
    scheme, _, rest = url.partition("://") if "://" in url else ("http", "", url)
    if (scheme := scheme.lower()) in _SOCKS:
        # `normalise` takes only http and https, and drops their default ports. So give it the one
        # whose default port this URL does not have.
        as_http = normalise(f"{'https' if ':80' in rest else 'http'}://{rest}")
        return f"{scheme}://{as_http.partition('://')[2]}"
    if scheme not in ("http", "https"):
        raise ValueError(f"the URL's scheme must be one of http, https, {', '.join(_SOCKS)}")
    return normalise(f"{scheme}://{rest}")


def contact(value: object) -> str:
    """A URL or a mail address. It goes in parentheses in the User-Agent, so it may hold none."""
    written = trimmed(value)
    if re.match("https?://", written, re.IGNORECASE) and " " not in written:
        return normalise(written).replace("(", "%28").replace(")", "%29")
    if re.fullmatch(r"(mailto:)?[\w.+'=-]+@[\w.-]+", written, re.ASCII):
        return written
    raise ValueError(f"{quoted(value)} is not a URL or a mail address")


def base_url(value: object) -> str:
    base = address(value)
    if base.authorization or "?" in base.url:
        raise ValueError("must have no password and no query, as in https://monitor.example.org")
    return base.url.rstrip("/")


def allowed_host(value: object) -> str:
    """A name with no port. `*.` before it stands for its subdomains."""
    name = re.sub(r"\.?(:[0-9]+)?\Z", "", domain(value), count=1)
    return f"*.{name}" if trimmed(value).startswith(("*.", ".")) else name


def domain(value: object) -> str:
    name = trimmed(value).removeprefix("*").removeprefix(".")
    if re.search(r"[/@?#]", name):
        raise ValueError("write only the domain, such as example.org")
    try:
        host = host_of(normalise(f"http://{name}"))
    except ValueError:
        raise ValueError("is not a domain such as example.org") from None
    return host.removesuffix(":443")


def header_name(value: object) -> str:
    name = trimmed(value)
    if not _HEADER_NAME.fullmatch(name):
        raise ValueError("is not a header name: use letters, digits and hyphens")
    if name.lower() in ("content-length", "transfer-encoding"):
        raise ValueError("is set by the HTTP client")
    return name


def header_value(value: object) -> str:
    """Text that is safe in a header. Not trimmed, as that would lose which parts are secret."""
    if re.search(r"[\x00-\x08\x0a-\x1f\x7f-\x9f]", trimmed(value)):
        raise ValueError("must not contain a line break or a control character")
    return text(value)


def header(name: str, value: str | None) -> Header:
    if value is None:
        return Header(name, None)
    secrets = [part.text.strip() for part in parts_of(value) if part.secret]
    if looks_secret(name):
        # The secret is the last word, as in `Bearer abc`, or a long value in `a=...; b=...`.
        secrets += [value.split()[-1], *re.findall(r"=([^;,\s=]{16,})", value)]
    return Header(name, value.strip(), tuple(secrets))


def headers_to_send(headers: Mapping[str, Header]) -> tuple[tuple[str, str], ...]:
    """Names and values in a fixed order, without the headers that were removed with `null`."""
    return tuple((name, value) for _, (name, value, _) in sorted(headers.items()) if value)


def read_body(value: object) -> RequestBody:
    """A mapping or a list is sent as JSON, and text as it is written."""
    if isinstance(value, dict | list):
        typed = _typed(value)
        sent = json.dumps(typed, ensure_ascii=False, separators=(",", ":"))
        return _body(sent, _JSON, typed, _json_escaped)
    sent = "" if value == "" else text(value)
    try:
        parsed = json.loads(sent)
    except (ValueError, RecursionError):
        parsed = None
    if isinstance(parsed, dict | list):
        return _body(sent, _JSON, sent, _json_escaped, _without_secrets(parsed)[1])
    if _LOOKS_LIKE_A_FORM.fullmatch(sent):
        return _body(sent, _FORM, sent, str, secret_values(f"?{sent}"))
    media_type = "text/xml" if sent.lstrip().startswith("<") else "text/plain"
    return _body(sent, f"{media_type}; charset=utf-8", sent, str)


def read_form(value: object) -> RequestBody:
    """A field with a list of values is sent once for each."""
    if not isinstance(value, dict):
        raise ValueError("expected `field: value` lines; for text that is encoded, use `body`")
    fields = []
    for name, given in value.items():
        for each in given if isinstance(given, list) else [given]:
            if isinstance(each, dict | list):
                raise ValueError("a field's value is text or a list of texts; for JSON, use `body`")
            fields.append((name, each or ""))
    return _body(urlencode(fields), _FORM, value, quote_plus)


def resolve_pem_files(values: dict[str, Any], source: Source) -> list[tuple[str, str]]:
    """Make the PEM files' paths in `values` absolute. Return the first unusable key, and why."""
    for key in ("ca_file", "client_key", "client_cert"):
        if key not in values:
            continue
        try:
            if "-----BEGIN" in values[key]:
                raise ValueError("takes the path of a PEM file, not its contents")
            path = source.resolve(values[key]).absolute()
            source.problems.depend_on(path)
            values[key], data = str(path), path.read_bytes()
            if key == "ca_file":
                _check_authorities(data)
            elif key == "client_cert":
                # A None is set so that the key of a default certificate is not inherited.
                _check_pair(values[key], values.setdefault("client_key", None))
        except ValueError as error:
            return [(key, str(error))]
        except OSError as error:
            return [(key, f"the file cannot be read: {error.strerror}")]
    return []


def _body(
    sent: str,
    content_type: str,
    written: object,
    encoded: Callable[[str], str],
    in_text: Sequence[str] = (),
) -> RequestBody:
    """A body with its secrets: those in `written`, the file's form of it, and those `in_text`.

    The latter come from parsing a body that is written as text. `encoded` spells a secret as sent.
    """
    masked, secrets = _without_secrets(written)
    identity = masked if isinstance(masked, str) else json.dumps(masked)
    for secret in in_text:
        if len(secret) >= SHORTEST_SECRET:
            identity = identity.replace(encoded(secret), MASK)
    spellings = {form for each in (*secrets, *in_text) for form in (str(each), encoded(each))}
    return RequestBody(sent.encode(), content_type, identity, tuple(sorted(spellings)))


def _typed(node: object) -> object:
    """Bare numbers, `true` and `false` get their types. Quoted text and variables stay text."""
    if isinstance(node, dict):
        return {key: _typed(value) for key, value in node.items()}
    if isinstance(node, list):
        return [_typed(value) for value in node]
    if type(node) is str:
        if node.lower() in ("true", "false"):
            return node.lower() == "true"
        if _NUMBER.fullmatch(node) and math.isfinite(float(node)):
            return json.loads(node)
    return node


def _without_secrets(root: object) -> tuple[object, list[str]]:
    """A masked copy, and the secrets: those from variables, and values of keys named like one."""
    secrets: list[str] = []

    def masked(node: object, key: str) -> object:
        if isinstance(node, dict):
            return {name: masked(value, name) for name, value in node.items()}
        if isinstance(node, list):
            return [masked(value, key) for value in node]
        if not isinstance(node, str):
            return node
        secrets.extend(part.text for part in parts_of(node) if part.secret)
        if looks_secret(key):
            secrets.append(node)
            return MASK
        return "".join(MASK if part.secret else part.text for part in parts_of(node))

    return masked(root, ""), secrets


def _json_escaped(secret: str) -> str:
    return json.dumps(secret, ensure_ascii=False)[1:-1]


def _check_authorities(data: bytes) -> None:
    # Keep only the ASCII, as the fetcher does, so that the file's encoding does not matter.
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
    """OpenSSL calls this for a passphrase, which it would otherwise ask for on the terminal."""
    raise ValueError("the key has a passphrase: remove it with `openssl pkey -in OLD -out NEW`")
