"""The kinds of destination."""

import asyncio
from collections.abc import Iterable, Sequence

from monitor.delivery.apprise_channel import AppriseChannel
from monitor.delivery.values import Message, SendFailure, Transport
from monitor.delivery.webhook import WebhookChannel
from monitor.settings import Channel, Destination
from monitor.times import span

TRANSPORTS: dict[Channel, type[Transport]] = {
    Channel.WEBHOOK: WebhookChannel,
    Channel.APPRISE: AppriseChannel,
}


def check_destinations(destinations: Iterable[Destination]) -> list[str]:
    """What would keep a destination from ever working. Sends nothing, but may import Apprise."""
    return [
        f"destination {destination.name}: {problem}"
        for destination in destinations
        if (problem := TRANSPORTS[destination.channel].problem(destination))
    ]


async def send_within(
    seconds: float, transport: Transport, messages: Sequence[Message]
) -> SendFailure | None:
    try:
        async with asyncio.timeout(seconds):
            return await transport.send(messages)
    except TimeoutError:
        return SendFailure(f"no answer within {span(seconds)}", cut_short=True)
