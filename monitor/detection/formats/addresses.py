"""Resolve the addresses in a document, and reduce them to what identifies a thing."""

import re
from urllib.parse import quote, unquote, urljoin, urlsplit, urlunsplit

from monitor.detection.memory import digest
from monitor.text import printable

LONGEST = 4096

_WEB = re.compile(r"(?:https?:)?//(?:www\.)?([^/?#]*)([^?#]*)(?:\?([^#]*))?(?:#(.*))?", re.I | re.S)
_TRACKING = re.compile(
    r"(?:utm_\w*|mc_[ce]id|(?:pk|mtm|at|ns)_(?:campaign|source|medium|kwd|mchannel)|_hs\w+|_g[al]"
    r"|(?:fb|g|d|y|ms|tt|tw)clid|[gw]braid|igshid|mkt_tok|xtor|wt[._]z?mc\w*|cmpid|ncid|ocid"
    r"|phpsessid|jsessionid|sessionid)(?:=|$)|(?:ref|source|src|from)=(?:rss|feed|atom)",
    re.I,
)
_SESSION = re.compile(r";jsessionid=[^/]*", re.I)
# Parameters that usually say which thing is meant, and those that usually belong to one request.
_NAMING = (
    r"(?i:id|[pvn]|no|nr|item|article|story|post|topic|page|doc|file|sku|slug|ver(?:sion)?"
    r"|(?:item|article|story|post|product|job|news|doc|topic|thread|event)[_-]?id)="
)
_PERHAPS_TOKEN = re.compile(rf"[?&;#](?!{_NAMING})[^?&;#]*|/(?=[^/?&;#=]*+=)(?!{_NAMING})[^/?&;#]*")
_TOKEN = re.compile(
    r"[?&;#/](?:\w{0,20}token|[qs]id|sig|signature|expires|nonce|ts|timestamp|_|cb|rnd|rand"
    r"|sess(?:ion)?(?:_id)?|request_?id|ref_?|x-amz-\w+)=",
    re.I,
)
_SCHEMES = ("https://", "http://")
_SHOWN_SCHEMES = ("http:", "https:", "ftp:", "gemini:", "gopher:", "magnet:", "mailto:")


def is_web(address: str) -> bool:
    return address.startswith(_SCHEMES) or address[:8].lower().startswith(_SCHEMES)


def absolute(address: str, base: str) -> str | None:
    """An address fit to show as an item's, or None."""
    if not address.isprintable():
        address = printable(address.replace("\n", "").replace("\t", ""))
    address = address.strip()
    if not address or len(address) > LONGEST:
        return None
    if is_web(address):
        return address
    try:
        address = urljoin(base, address)
    except ValueError:
        return None
    return address if address.lower().startswith(_SHOWN_SCHEMES) else None


def fetchable(address: str, base: str) -> str | None:
    """An http(s) address in ASCII, ready to send, or None."""
    try:
        parts = urlsplit(absolute(re.sub(r"(?i)^feed:(?=http)", "", address.strip()), base) or "")
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
            return None
        host = parts.netloc if parts.netloc.isascii() else parts.netloc.encode("idna").decode()
    except ValueError:
        return None
    path, query = (quote(part, safe="%/?:@!$&'()*+,;=[]~") for part in (parts.path, parts.query))
    return urlunsplit((parts.scheme, host, path or "/", query, ""))


def spelling(address: str) -> str:
    """The same for all the ways in which a client may quote one address."""
    return unquote(address).rstrip("/")


def essence(address: str) -> tuple[str, str]:
    """The host and the rest, without scheme or tracking. Other text is all rest."""
    match = _WEB.fullmatch(address)
    if not match:
        return "", address
    host, path, query, fragment = match.groups()
    rest = (_SESSION.sub("", path) if ";" in path else path).rstrip("/")
    if query and (kept := [p for p in query.split("&") if p and not _TRACKING.match(p)]):
        rest += "?" + "&".join(sorted(kept))
    if fragment and not _TRACKING.match(fragment):
        rest += "#" + fragment
    return host.lower().removesuffix(":80").removesuffix(":443"), unquote(rest)


def without_tokens(rest: str) -> str:
    """The rest that `essence` gives, with only the parameters that say which thing is meant."""
    return _PERHAPS_TOKEN.sub("", rest).replace("&", "?")


def may_have_token(address: str) -> bool:
    return bool(_PERHAPS_TOKEN.search(essence(address)[1]))


def has_token(address: str) -> bool:
    """Whether a parameter is named like one that changes at every request."""
    return bool(_TOKEN.search(address))


def address_hash(address: str) -> bytes:
    """Stands for an address in memory, where its secrets must not be."""
    return digest(spelling(address))
