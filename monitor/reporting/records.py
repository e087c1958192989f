"""The JSON forms, the same from the API and from `--json`. `follow_url` may hold a secret."""

from monitor.reporting.overview import Overview
from monitor.reporting.waiting import waiting
from monitor.storage.item_log import ItemReport
from monitor.storage.listing import Condition
from monitor.storage.reports import TargetReport
from monitor.times import rfc3339


def target_record(target: TargetReport, overview: Overview) -> dict[str, object]:
    definition, state = target.definition, target.state
    wait = waiting(target, overview)
    owner = overview.owner(definition.shard)
    return {
        "name": definition.name,
        "url": definition.url,
        "group": definition.group_name,
        "kind": state.kind or definition.configured_kind,
        "weight": definition.weight,
        "state": Condition.of(state),
        "count": state.count,
        "pi_hat": pi_hat(target, overview),
        "rate_per_day": None if state.rate is None else state.rate * 86400,
        "share": overview.share(state),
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
        "overflows": state.overflows,
        "stuck_validators": state.stuck,
        "owner": owner and owner.id,
    }


def item_record(report: ItemReport) -> dict[str, object]:
    item = report.item
    return {
        "seq": report.seq,
        "target": report.target,
        "group": report.group,
        "id": item.id,
        "title": item.title,
        "url": item.url,
        "summary": item.summary,
        "published": rfc3339(item.published),
        "detected": rfc3339(item.detected),
        "delay_seconds": item.delay,
        "basis": item.basis,
        "baseline": item.baseline,
    }


def pi_hat(target: TargetReport, overview: Overview) -> float:
    """The paper's π̃, in items a tick. It starts at 1."""
    rate = target.state.paper_rate
    return 1.0 if rate is None else rate * overview.config.tick
