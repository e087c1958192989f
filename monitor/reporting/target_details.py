"""Describe one target: what is wrong with it, what is unusual, and all else that is known."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from monitor.delivery.messages import CERTIFICATE_WARNING
from monitor.reporting import wording
from monitor.reporting.overview import Overview
from monitor.reporting.waiting import waiting
from monitor.reporting.wording import counted, moment
from monitor.storage.probes import is_refresh_pending
from monitor.storage.reports import Reports, TargetReport
from monitor.storage.target_queries import Condition, HostTotals, read_hosts, read_model
from monitor.target import Kind
from monitor.times import span


@dataclass(frozen=True, slots=True)
class TargetDetails:
    """What is read only when one target is shown in full."""

    model: bytes | None = None  # the scheduler's model of its rate, which holds its rhythm
    host: HostTotals | None = None
    refreshing: bool = False  # a request to probe it now has not been served yet


async def read_details(reports: Reports, target: TargetReport) -> TargetDetails:
    hosts = await read_hosts(reports, host=target.definition.host)
    model = await read_model(reports, target.id)
    refreshing = await is_refresh_pending(reports.database, target.id)
    return TargetDetails(model, hosts[0] if hosts else None, refreshing)


def cause(target: TargetReport) -> str | None:
    """Why it is failing, down or alternating."""
    state = target.state
    return {
        Condition.FAILING: state.last_error or "its probes fail",
        Condition.DOWN: state.down_cause or "its health check fails",
        Condition.ALTERNATING: state.note or "it alternates, so changes are held back",
    }.get(Condition.of(target))


def trouble(target: TargetReport, now: float) -> str | None:
    """Its `cause`, and since when."""
    condition, state = Condition.of(target), target.state
    starts = {Condition.FAILING: state.failing_since, Condition.DOWN: state.down_since}
    if since := starts.get(condition):
        return f"{condition} since {moment(since, now)}: {cause(target)}"
    return cause(target)


def certificate_warning(target: TargetReport, now: float) -> str | None:
    expires = target.state.certificate_expires
    if expires is None or expires >= now + CERTIFICATE_WARNING:
        return None
    tense = "expires" if expires > now else "expired"
    return f"its certificate {tense} {wording.relative(expires, now)}"


def notes(target: TargetReport, overview: Overview) -> list[str]:
    """What is out of the ordinary, apart from its `cause`."""
    return [note for note in _notes(target, overview) if note and note != cause(target)]


def _notes(target: TargetReport, overview: Overview) -> Iterator[str | None]:
    state, now = target.state, overview.now
    yield state.note
    if limit := overview.missed_because(target):
        yield f"it misses its `mean_delay`. {wording.REMEDIES[limit]}"
    if state.moved_to:
        yield f"moved permanently to {state.moved_to}"
    yield certificate_warning(target, now)
    if not target.definition.tls_verify:
        yield "tls_verify is false, so its certificate is not checked"
    if state.overflows:
        probes = counted(state.overflows, "probe")
        yield f"items may have been missed: every entry was new at {probes}"
    if state.stuck:
        yield "its ETag or Last-Modified stayed the same while its items changed"
    if state.backfilled:
        entries = counted(state.backfilled, "old item")
        yield f"back-fill: {entries} appeared late, stored as baseline and not announced"
    if state.held_back:
        yield f"match or exclude held back {counted(state.held_back, 'item')}"
    if target.subscription_error:
        yield f"it could not subscribe at its hub: {target.subscription_error}"
    if state.missed_pings:
        yield f"its hub sent no ping for {counted(state.missed_pings, 'item')} that polling found"


def subscribed_until(target: TargetReport, now: float) -> float | None:
    """The end of its WebSub subscription, unless that has passed."""
    until = target.subscribed_until
    return until if until and until > now else None


def pi_hat(target: TargetReport, overview: Overview) -> float:
    """The paper's estimate π̃ of its rate, in items a tick. It starts at 1."""
    rate = target.state.paper_rate
    return 1.0 if rate is None else rate * overview.config.tick


def has_rhythm(hours: Sequence[float]) -> bool:
    """Whether its rates by hour of the day differ enough to be shown."""
    return max(hours) > 1.05 * min(hours)


def labelled_lines(
    target: TargetReport, details: TargetDetails, overview: Overview
) -> list[tuple[str, str]]:
    """Everything about a target except its `trouble` and `notes`, as (label, text) pairs."""
    definition, state, now = target.definition, target.state, overview.now
    wait = waiting(target, overview)
    owner = overview.owner(definition.shard)
    longest = definition.max_interval
    follows = state.follow_url is not None and state.kind == Kind.FEED
    valid_until = moment(state.certificate_expires, now)
    share = wording.percent(overview.share(target))
    weight = "" if definition.mean_delay else f", at weight {definition.weight:g}"
    lines = [
        ("title", state.title),
        ("url", definition.url),
        ("follows", "the feed that this page advertises" if follows else None),
        ("group", definition.group_name),
        ("kind", state.kind or definition.configured_kind),
        ("state", Condition.of(target).value),
        ("waiting", wait.reason),
        ("not before", moment(wait.until, now)),
        ("refresh", "requested, and not served yet" if details.refreshing else None),
        ("last probe", moment(state.last_probe, now) or "never"),
        ("result", wording.outcome(state.outcome)),
        ("response time", None if state.response_time is None else span(state.response_time)),
        ("last success", moment(state.last_success, now) or "never"),
        ("last error", state.last_error),
        ("failing since", moment(state.failing_since, now)),
        ("certificate", valid_until and f"valid until {valid_until}"),
        ("push", push_status(target, overview)),
        ("count", counted(state.count, "item")),
        ("watched for", span(state.watched) if state.watched else None),
        ("rate", wording.rate(target.rate)),
        ("pi_hat", f"{pi_hat(target, overview):.3g} a tick" if state.count else None),
        ("requests", target.probe_rate and f"about {wording.a_day(target.probe_rate)} a day"),
        ("host", details.host and _describe_host(details.host)),
        ("share", f"{share} of the probes{weight}"),
        ("mean_delay", span(definition.mean_delay) if definition.mean_delay else None),
        ("min_interval", span(definition.min_interval)),
        ("max_interval", "none" if longest is None else span(longest)),
        ("owner", owner and owner.id),
    ]
    return [(label, text) for label, text in lines if text]


def push_status(target: TargetReport, overview: Overview) -> str | None:
    state = target.state
    if state.hub is None:
        return None
    if until := subscribed_until(target, overview.now):
        pings = f"{counted(state.pinged_items, 'item')} pinged, {state.missed_pings:,} missed"
        return f"subscribed at {state.hub} until {moment(until, overview.now)}; {pings}"
    if overview.config.websub is None:
        return f"it names the hub {state.hub}; set `websub.url` to subscribe"
    why = "" if target.subscription_error else " yet; a target with credentials or secrets never is"
    return f"not subscribed at {state.hub}{why}"


def _describe_host(host: HostTotals) -> str:
    requests = f", about {wording.a_day(host.probe_rate)} requests a day" if host.probe_rate else ""
    return f"{host.host}: {counted(host.targets, 'target')}{requests}"
