"""Kind `health`: a change between up and down is the item."""

import struct
from typing import NamedTuple

from monitor.detection.context import ParseContext
from monitor.detection.delay import Window
from monitor.detection.formats import patterns
from monitor.detection.formats.addresses import absolute
from monitor.detection.formats.dates import Quality
from monitor.detection.memory import Layout, decode, encode
from monitor.detection.values import (
    Basis,
    DetectionError,
    ExplainedItem,
    Explanation,
    Finding,
    Item,
    LimitExceeded,
)
from monitor.target import Kind
from monitor.text import one_line

_STATE = struct.Struct("<?Id")


class HealthState(NamedTuple):
    down: bool  # as confirmed
    dissent: int = 0  # probes in a row that said otherwise
    changed: float = 0.0  # midway between the first of those and the probe before it

    @classmethod
    def read(cls, data: bytes) -> "HealthState":
        return cls(*_STATE.unpack(data))

    def write(self) -> bytes:
        return encode(Layout.HEALTH, _STATE.pack(*self))


def examine(context: ParseContext) -> Finding:
    down, item = _observe(context)
    state = decode(context.past.memory, Layout.HEALTH, HealthState.read)
    if state is None or context.past.edited:
        return Finding(Kind.HEALTH, HealthState(down).write(), baseline=(item,), down=down)
    if down == state.down:
        return Finding(Kind.HEALTH, HealthState(down).write() if state.dissent else None, down=down)
    window = Window.of(context)
    changed = state.changed if state.dissent else (window.since + window.now) / 2
    if state.dissent + 1 < context.reading.confirmations:
        memory = HealthState(state.down, state.dissent + 1, changed).write()
        return Finding(Kind.HEALTH, memory, down=state.down, recheck=True)
    item = item._replace(delay=max(0.0, window.now - changed), basis=Basis.ESTIMATED)
    return Finding(Kind.HEALTH, HealthState(down).write(), (item,), down=down)


def explain(context: ParseContext, why: str) -> Explanation:
    _, item = _observe(context)
    return Explanation(
        Kind.HEALTH, why, (ExplainedItem(item, "state", None, Quality.ABSENT.value),)
    )


def _observe(context: ParseContext) -> tuple[bool, Item]:
    document, fault = context.document, _fault(context)
    state = "down" if fault else "up"
    summary = one_line(fault or f"status {document.status}", 300)
    name = f"{state}-{document.received * 1000:.0f}"
    return bool(fault), Item(name, state, absolute(document.url, ""), None, summary)


def _fault(context: ParseContext) -> str | None:
    status, wanted = context.document.status, context.reading.expect_status
    if status == 0:
        return context.document.error or "no answer"
    if not (status in wanted if wanted else 200 <= status < 300):
        return f"status {status}, expected {' or '.join(map(str, wanted)) or '2xx'}"
    if pattern := context.reading.expect_body:
        context.require_worker()
        try:
            text = context.text.decode()
        except LimitExceeded:
            raise
        except DetectionError as error:
            return str(error)
        if not patterns.occurs(pattern, text, context.limits):
            return f"the body does not match {pattern!r}"
    return None
