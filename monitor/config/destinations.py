"""Make destinations from the entries of `notify:`."""

import re
from collections.abc import Collection
from typing import Any

from monitor.config.keys.http import AUTHORIZATION, TWO_CREDENTIALS, headers_to_send
from monitor.config.keys.models import Notification
from monitor.config.keys.validation import validate
from monitor.config.targets.unique import short_hash
from monitor.config.variables import Source
from monitor.config.yaml_tree import Map, Node, one_or_many
from monitor.settings import Channel, Destination

_WEBHOOK_ONLY = ("secret", "headers", "basic_auth", "bearer_token")
_OTHER_SCHEME = re.compile(r"(?!(?:https?|feed):)[a-z][a-z0-9]{1,31}://", re.IGNORECASE)


def read_destinations(
    node: Node, line: int, source: Source, groups: Collection[str]
) -> tuple[Destination, ...]:
    """The destinations of `notify`. `groups` are the groups that have a target."""
    from monitor.delivery.channels import check_destinations, destination_warnings

    lines: dict[str, int] = {}
    destinations = []
    for entry, at in one_or_many(node, line):
        destination = None
        with source.problems.catching(source.at(at), "notify"):
            destination = _destination(entry, at, source)
        if destination is None:
            continue
        if (name := destination.name) in lines:
            cause = f"duplicate destination '{name}': also on line {lines[name]}"
            source.report(at, f"notify: {cause}; give each a `name` of its own")
        for problem in check_destinations([destination]):
            source.report(at, f"notify: {problem}")
        for warning in destination_warnings(destination):
            source.warn(at, f"notify: {warning}")
        for group in destination.groups:
            if group not in groups:
                source.warn(at, f"notify: no target is in the group '{group}'")
        lines[name] = at
        destinations.append(destination)
    return tuple(destinations)


def _destination(entry: Node, line: int, source: Source) -> Destination | None:
    """None if a key has a problem, which is reported. Any other problem is a ValueError."""
    if not isinstance(entry, Map):
        raise ValueError("write `- webhook: URL` or `- apprise: URL`")
    if scheme := _OTHER_SCHEME.match(str(entry.get("webhook"))):
        raise ValueError(f"a webhook is http or https; {scheme[0]} may belong under `apprise`")
    section = validate(Notification, entry, line, source, "notify")
    if section is None:
        return None
    given = section.given()
    if ("webhook" in given) == ("apprise" in given):
        raise ValueError("give one of `webhook` and `apprise`")
    headers = section.all_headers()
    if "webhook" in given:
        channel, url, prefix = Channel.WEBHOOK, section.webhook.url, section.webhook.host
        login = section.webhook.authorization
        if login and headers.setdefault(AUTHORIZATION, login) is not login:
            raise ValueError(TWO_CREDENTIALS)
    else:
        channel, url = Channel.APPRISE, section.apprise.strip()
        if not (scheme := re.match(r"([A-Za-z0-9][A-Za-z0-9+.-]{0,31})://", url)):
            raise ValueError("an Apprise URL starts with its service, such as ntfy://")
        prefix = scheme[1].lower()  # not the host, which is often a token or a topic
        if unused := [key for key in _WEBHOOK_ONLY if key in given]:
            raise ValueError(f"`{unused[0]}` is only for a webhook")
    templates: dict[str, Any] = {
        f"{part}_template": str(text)
        for part, text in (section.template.given() if section.template else {}).items()
    }
    return Destination(
        # Hash the URL as written, so that a new value for one of its variables keeps the queue.
        name=section.name or f"{prefix}-{short_hash(str(entry[channel]).strip())}",
        channel=channel,
        url=url,
        secret=section.secret,
        headers=headers_to_send(headers),
        groups=tuple(section.groups or ()),
        match=tuple(section.match or ()),
        exclude=tuple(section.exclude or ()),
        **templates,
        **{key: given[key] for key in ("notices", "timeout") if key in given},
    )
