"""The transport for each channel, and the checks of a destination that need no sending."""

import asyncio
import re
from collections.abc import Collection, Iterable, Sequence

from monitor.delivery.apprise import AppriseTransport
from monitor.delivery.templates import check_templates
from monitor.delivery.types import Message, SendFailure, Transport, UnusableDestination
from monitor.delivery.webhook import WebhookTransport
from monitor.settings import Channel, Destination
from monitor.times import span

# A new channel is a module with a `Transport` class, and a line here.
TRANSPORTS: dict[Channel, type[Transport]] = {
    Channel.WEBHOOK: WebhookTransport,
    Channel.APPRISE: AppriseTransport,
}

# Services that call their addresses webhooks, but refuse a body that is not in their own format.
_CHAT_ADDRESSES = {
    "Slack": r"hooks\.slack(-gov)?\.com/services/",
    "Discord": r"(\w+\.)?discord(app)?\.com/api/(v\d+/)?webhooks/",
    "Google Chat": r"chat\.googleapis\.com/v1/spaces/",
}
_CHAT_ADVICE = {
    "Slack": "`apprise: slack://A/B/C`, with the three parts that follow /services/",
    "Discord": "`apprise: discord://ID/TOKEN`, with the two parts that follow /webhooks/",
    "Google Chat": "`apprise: gchat://SPACE/KEY/TOKEN`, with those parts of the address",
}


def check_destinations(destinations: Iterable[Destination]) -> list[str]:
    """What would keep a destination from ever working. Sends nothing, but may import Apprise."""
    problems = []
    for destination in destinations:
        for check in (TRANSPORTS[destination.channel].check, check_templates):
            try:
                check(destination)
            except UnusableDestination as error:
                problems.append(f"destination {destination.name}: {error}")
    return problems


def destination_warnings(destination: Destination) -> list[str]:
    """Warn of a chat service's address under `webhook`, without quoting it: it is a secret."""
    return [
        f"destination {destination.name} is a {service} address, and {service} refuses what"
        f" `webhook` sends: write {_CHAT_ADVICE[service]}"
        for service, address in _CHAT_ADDRESSES.items()
        if destination.channel == Channel.WEBHOOK
        and re.match(f"https?://{address}", destination.url)
    ]


async def send_within(
    seconds: float, transport: Transport, messages: Sequence[Message], skip: Collection[str] = ()
) -> SendFailure | None:
    try:
        async with asyncio.timeout(seconds):
            return await transport.send(messages, skip)
    except TimeoutError:
        return SendFailure(f"no answer within {span(seconds)}", timed_out=True)
