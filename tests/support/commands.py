"""Run a command in this process, beside the test's own event loop."""

import asyncio
import json
from dataclasses import dataclass

from monitor.cli import main


@dataclass
class Done:
    code: int
    out: str
    err: str

    @property
    def records(self):
        return [json.loads(line) for line in self.out.splitlines()]


class Commands:
    def __init__(self, folder, database_url, capsys):
        self.config = folder / "monitor.yml"
        self._database_url, self._capsys = database_url, capsys
        self.configure("targets: [{name: news, url: 'http://127.0.0.1:1/news?token=hunter22'}]")

    def configure(self, text):
        self.config.write_text(f"database: {self._database_url}\n{text}\n")

    async def __call__(self, *words):
        code = await asyncio.to_thread(main, [*words, "--config", str(self.config)])
        return Done(code, *self._capsys.readouterr())
