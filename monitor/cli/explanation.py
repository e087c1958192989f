"""Print how a target was fetched and read, for `monitor probe` and `monitor add`."""

import sys
from dataclasses import dataclass
from typing import Any

from monitor.cli.output import print_json
from monitor.delivery.messages import is_wanted
from monitor.detection import ExplainedItem, Explanation
from monitor.probe.masking import masked
from monitor.target import Target
from monitor.text import one_line
from monitor.times import rfc3339


@dataclass(frozen=True, slots=True)
class Printer:
    """With `as_json`, stdout has only the items, one a line, and the rest goes to stderr."""

    target: Target
    as_json: bool = False

    def step(self, label: str, text: str | None) -> None:
        if text:
            line = f"{label:<9} {one_line(masked(self.target, text))}"
            print(line, file=sys.stderr if self.as_json else sys.stdout, flush=True)

    def items(self, explanation: Explanation) -> None:
        """Print the watched text, if there is one, and then the items."""
        lines = (explanation.text or "").splitlines()
        for number, line in enumerate(lines):
            self.step("" if number else "watches", line)
        self.step("items", f"{len(explanation.items):,}")
        for number, found in enumerate(explanation.items, 1):
            record = self._record(found)
            if not self.as_json:
                self._print_item(number, record, show_text=not lines)
            elif explanation.text is None:
                print_json(record)
            else:
                print_json(record | {"text": self._masked(explanation.text)})

    def _record(self, found: ExplainedItem) -> dict[str, Any]:
        title, summary = self._masked(found.item.title), self._masked(found.item.summary)
        return {
            "id": self._masked(found.item.id),
            "title": title,
            "url": self._masked(found.item.url),
            "published": rfc3339(found.item.published),
            "summary": summary,
            "identity": found.identity,
            "raw_date": self._masked(found.raw_date),
            "date_reading": found.date_reading,
            "announced": is_wanted(self.target.match, self.target.exclude, title or "", summary),
        }

    def _print_item(self, number: int, record: dict[str, Any], show_text: bool) -> None:
        print(f"\n{number}. {one_line(record['title'] or '(no title)')}")
        date = f"{record['published'] or '-'} ({record['date_reading']})"
        self.step("  id", f"{record['id']} (told apart by {record['identity']})")
        self.step("  url", record["url"])
        self.step("  date", date + (f', from "{raw}"' if (raw := record["raw_date"]) else ""))
        if show_text:
            self.step("  text", record["summary"])
        if not record["announced"]:
            self.step("  held", "`match` or `exclude` would keep it from being announced")

    def _masked(self, text: str | None) -> str | None:
        return text and masked(self.target, text)
