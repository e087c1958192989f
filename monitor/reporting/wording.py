"""Figures and facts in words, the same on the page and in the terminal."""

from monitor.reporting.overview import Overview
from monitor.reporting.records import pi_hat
from monitor.reporting.waiting import waiting
from monitor.storage.listing import Condition
from monitor.storage.reports import TargetReport
from monitor.storage.values import TargetState
from monitor.target import Kind
from monitor.times import rfc3339, span

_PERIODS = (("s", 1), ("min", 60), ("h", 3600), ("day", 86400), ("week", 604800))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def rate(per_second: float | None) -> str | None:
    """In the shortest period that has an item: `3.5/h`, `12/day`."""
    if per_second is None:
        return None
    fitting = (period for period in _PERIODS if per_second * period[1] >= 1)
    name, seconds = next(fitting, ("year", 365 * 86400))
    number = per_second * seconds
    return f"{number:,.0f}/{name}" if number >= 10 else f"{number:.2g}/{name}"


def percent(part: float) -> str:
    if part >= 0.001 or not part:
        return f"{part * 100:.1f}".removesuffix(".0") + "%"
    return f"{part * 100:.4f}".rstrip("0") + "%" if part >= 1e-6 else "<0.0001%"


def relative(instant: float | None, now: float) -> str | None:
    if instant is None:
        return None
    gap = abs(now - instant)
    length = span(max(1, round(gap)))
    if instant > now:
        return f"in {length}"
    return f"{length} ago" if gap >= 1 else "just now"


def result(state: TargetState) -> str | None:
    """How the last probe ended."""
    return state.outcome and state.outcome.replace("_", " ").replace("http", "HTTP")


def notes(state: TargetState) -> list[str]:
    """What is out of the ordinary, apart from errors."""
    found = []
    if state.moved_to:
        found.append(f"moved permanently to {state.moved_to}")
    if state.overflows:
        probes = counted(state.overflows, "probe")
        found.append(f"items may have been missed: every entry was new at {probes}")
    if state.stuck:
        found.append("its ETag or Last-Modified stayed the same while its items changed")
    return found


def facts(target: TargetReport, overview: Overview) -> list[tuple[str, str]]:
    """All that is known about one target, as labelled lines."""
    definition, state, now = target.definition, target.state, overview.now
    wait = waiting(target, overview)
    owner = overview.owner(definition.shard)
    longest = definition.max_interval
    follows = state.follow_url is not None and state.kind == Kind.FEED
    lines = [
        ("url", definition.url),
        ("follows", "the feed that this page advertises" if follows else None),
        ("group", definition.group_name),
        ("kind", state.kind or definition.configured_kind),
        ("state", Condition.of(state).value),
        ("waiting", wait.reason),
        ("not before", _moment(wait.until, now)),
        ("last probe", _moment(state.last_probe, now) or "never"),
        ("result", result(state)),
        ("last success", _moment(state.last_success, now) or "never"),
        ("last error", state.last_error),
        ("failing since", _moment(state.failing_since, now)),
        ("count", counted(state.count, "item")),
        ("watched for", span(state.watched) if state.watched else None),
        ("rate", rate(state.rate)),
        ("pi_hat", f"{pi_hat(target, overview):.3g} a tick"),
        (
            "share",
            f"{percent(overview.share(state))} of all, at weight {definition.weight:g}",
        ),
        ("min_interval", span(definition.min_interval)),
        ("max_interval", "none" if longest is None else span(longest)),
        ("owner", owner and owner.id),
        *(("note", note) for note in notes(state)),
    ]
    return [(label, text) for label, text in lines if text]


def _moment(instant: float | None, now: float) -> str | None:
    return None if instant is None else f"{rfc3339(int(instant))} ({relative(instant, now)})"
