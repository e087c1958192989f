"""Resolve the URLs in a document, and reduce them to the parts that identify a thing."""

import re
from urllib.parse import quote, unquote, urljoin, urlsplit, urlunsplit

from monitor.detection.memory import digest
from monitor.text import printable

_LONGEST = 4096

_WEB_ADDRESS = re.compile(
    r"(?:https?:)?//(?:www\.)?([^/?#]*)([^?#]*)(?:\?([^#]*))?(?:#(.*))?", re.I | re.S
)
_TRACKING = re.compile(
    r"(?:utm_\w*|mc_[ce]id|(?:pk|mtm|at|ns)_(?:campaign|source|medium|kwd|mchannel)|_hs\w+|_g[al]"
    r"|(?:fb|g|d|y|ms|tt|tw)clid|[gw]braid|igshid|mkt_tok|xtor|wt[._]z?mc\w*|cmpid|ncid|ocid"
    r"|phpsessid|jsessionid|sessionid)(?:=|$)|(?:ref|source|src|from)=(?:rss|feed|atom)",
    re.I,
)
_SESSION = re.compile(r";jsessionid=[^/]*", re.I)
# Parameters that usually identify the thing that a URL points to.
_IDENTIFYING = (
    r"(?i:id|[pvn]|no|nr|item|article|story|post|topic|page|doc|file|sku|slug|ver(?:sion)?"
    r"|(?:item|article|story|post|product|job|news|doc|topic|thread|event)[_-]?id)="
)
# A token is a parameter that changes with every request. Any other parameter could be one.
_POSSIBLE_TOKEN = re.compile(
    rf"[?&;#](?!{_IDENTIFYING})[^?&;#]*|/(?=[^/?&;#=]*+=)(?!{_IDENTIFYING})[^/?&;#]*"
)
_KNOWN_TOKEN = re.compile(
    r"[?&;#/](?:\w{0,20}token|[qs]id|sig|signature|expires|nonce|ts|timestamp|_|cb|rnd|rand"
    r"|sess(?:ion)?(?:_id)?|request_?id|ref_?|x-amz-\w+)=",
    re.I,
)
_WEB_SCHEMES = ("https://", "http://")
_SHOWN_SCHEMES = ("http:", "https:", "ftp:", "gemini:", "gopher:", "magnet:", "mailto:")


def is_web(address: str) -> bool:
    return address.startswith(_WEB_SCHEMES) or address[:8].lower().startswith(_WEB_SCHEMES)


def absolute(address: str, base: str) -> str | None:
    """The address resolved against `base`, or None if it is not fit to be an item's link."""
    if not address.isprintable():
        address = printable(address.replace("\n", "").replace("\t", ""))
    address = address.strip()
    if not address or len(address) > _LONGEST:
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


def canonical_parts(address: str) -> tuple[str, str]:
    """The host and the rest of a URL, without the scheme, `www.` and tracking parameters.

    Text that is no web address is returned whole as the rest, with an empty host.
    """
    match = _WEB_ADDRESS.fullmatch(address)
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
    """Keep only the identifying parameters of the rest that `canonical_parts` gives."""
    return _POSSIBLE_TOKEN.sub("", rest).replace("&", "?")


def may_have_token(address: str) -> bool:
    return bool(_POSSIBLE_TOKEN.search(canonical_parts(address)[1]))


def has_token(address: str) -> bool:
    """Whether a parameter is named like one that changes at every request."""
    return bool(_KNOWN_TOKEN.search(address))


def address_hash(address: str) -> bytes:
    """What a memory stores in place of an address, which may hold secrets.

    It is the same for all the ways in which a client may quote the address.
    """
    return digest(unquote(address).rstrip("/"))
