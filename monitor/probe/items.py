"""Turn the items of a finding into rows: mask secrets, and apply `match` and `exclude`."""

from monitor.delivery import is_wanted
from monitor.detection import Finding, Item
from monitor.probe.masking import masked
from monitor.probe.values import ActiveTarget
from monitor.storage.values import FoundBy, ItemRow


def item_rows(
    active: ActiveTarget, finding: Finding, detected: float, found_by: FoundBy
) -> tuple[ItemRow, ...]:
    target = active.target

    def row(item: Item, baseline: bool) -> ItemRow:
        title, summary = masked(target, item.title), item.summary and masked(target, item.summary)
        return ItemRow(
            target_id=active.id,
            id=masked(target, item.id),
            title=title,
            url=item.url and masked(target, item.url),
            summary=summary,
            published=item.published,
            detected=detected,
            delay=item.delay,
            basis=item.basis and item.basis.value,
            baseline=baseline,
            change=item.change.value,
            diff=item.diff and masked(target, item.diff),
            found_by=found_by.value,
            announced=baseline or is_wanted(target.match, target.exclude, title, summary),
        )

    return (
        *(row(item, baseline=True) for item in finding.baseline),
        *(row(item, baseline=False) for item in finding.new),
    )
