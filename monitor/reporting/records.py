"""Targets and items as JSON. `follow_url` is left out on purpose: it may hold a secret."""

from monitor.reporting.overview import Overview
from monitor.reporting.target_details import cause, notes, pi_hat, subscribed_until
from monitor.reporting.waiting import waiting
from monitor.storage.item_queries import ItemReport
from monitor.storage.reports import TargetReport
from monitor.storage.target_queries import Condition
from monitor.times import DAY, rfc3339


def target_record(target: TargetReport, overview: Overview) -> dict[str, object]:
    definition, state = target.definition, target.state
    wait = waiting(target, overview)
    owner = overview.owner(definition.shard)
    return {
        "name": definition.name,
        "title": state.title,
        "url": definition.url,
        "host": definition.host,
        "group": definition.group_name,
        "kind": state.kind or definition.configured_kind,
        "weight": definition.weight,
        "mean_delay_seconds": definition.mean_delay,
        "state": Condition.of(target),
        "cause": cause(target),
        "count": state.count,
        "pi_hat": pi_hat(target, overview),
        "rate_per_day": target.rate and target.rate * DAY,
        "requests_per_day": target.probe_rate and target.probe_rate * DAY,
        "probes": state.probes,
        "share": overview.share(target),
        "watched_seconds": state.watched,
        "last_probe": rfc3339(state.last_probe),
        "outcome": state.outcome,
        "last_success": rfc3339(state.last_success),
        "last_error": state.last_error,
        "failures": state.failures,
        "failing_since": rfc3339(state.failing_since),
        "waiting": wait.cause,
        "reason": wait.reason,
        "not_before": rfc3339(wait.until),
        "moved_to": state.moved_to,
        "down": state.down,
        "down_since": rfc3339(state.down_since),
        "down_cause": state.down_cause,
        "response_seconds": state.response_time,
        "certificate_expires": rfc3339(state.certificate_expires),
        "tls_verify": definition.tls_verify,
        "backfilled": state.backfilled,
        "held_back": state.held_back,
        "hub": state.hub,
        "subscribed_until": rfc3339(subscribed_until(target, overview.now)),
        "subscription_error": target.subscription_error,
        "pinged_items": state.pinged_items,
        "missed_pings": state.missed_pings,
        "notes": notes(target, overview),
        "overflows": state.overflows,
        "stuck_validators": state.stuck,
        "owner": owner and owner.id,
    }


def item_record(report: ItemReport, diff: bool = False) -> dict[str, object]:
    item = report.item
    record: dict[str, object] = {
        "seq": report.seq,
        "target": report.target,
        "group": report.group,
        "id": item.id,
        "change": item.change,
        "title": item.title,
        "url": item.url,
        "summary": item.summary,
        "published": rfc3339(item.published),
        "detected": rfc3339(item.detected),
        "delay_seconds": item.delay,
        "basis": item.basis,
        "baseline": item.baseline,
        "found_by": item.found_by,
        "announced": item.announced,
    }
    return record | {"diff": item.diff} if diff else record
