"""Read the settings that are parts of HTTP: URLs, hosts, headers. They work as `scalars` do."""

import re

from monitor.config.addresses import Address, Header, join_url, read_address
from monitor.config.scalars import OFF, quoted, text, trimmed
from monitor.config.variables import as_written, parts_of
from monitor.urls import host_of, looks_secret, normalise

METHODS = (
    "GET",
    "HEAD",
    "POST",
    "PUT",
    "PATCH",
    "DELETE",
    "OPTIONS",
    "QUERY",
    "PROPFIND",
    "REPORT",
)
_SOCKS = ("socks5", "socks5h", "socks4", "socks4a")
_HEADER_NAME = re.compile(r"[A-Za-z0-9!#$%&'*+.^_`|~-]+")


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
    if value == "" or trimmed(value).lower() in (*OFF, "direct"):
        return ""
    url = join_url(text(value)).strip()
    scheme, _, rest = url.partition("://") if "://" in url else ("http", "", url)
    if (scheme := scheme.lower()) in _SOCKS:
        # `normalise` knows only HTTP's schemes, and drops the port that is a scheme's own.
        as_http = normalise(f"{'https' if ':80' in rest else 'http'}://{rest}")
        return f"{scheme}://{as_http.partition('://')[2]}"
    if scheme not in ("http", "https"):
        raise ValueError(f"the URL's scheme must be one of http, https, {', '.join(_SOCKS)}")
    return normalise(f"{scheme}://{rest}")


def contact(value: object) -> str:
    """For the comment in a User-Agent, which a parenthesis would end."""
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
        # Without its scheme, as in `Bearer abc`; and each value of `a=1; b=2`.
        secrets += [value.split()[-1], *re.findall(r"=([^;,\s=]{16,})", value)]
    return Header(name, value.strip(), tuple(secrets))
