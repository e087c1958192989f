"""A private Prometheus on loopback, with the shipped rules."""

import contextlib
import json
import subprocess
import time
import urllib.error
import urllib.parse
import urllib.request

import yaml

from tests.support.needs import ROOT, free_port, program

SHIPPED = ROOT / "deploy/prometheus"
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def fetch(url):
    with _DIRECT.open(url, timeout=30) as response:
        return response.read().decode()


class Prometheus:
    """`jobs` holds the daemons' URLs by job name."""

    def __init__(self, folder, jobs):
        config = {
            "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
            "rule_files": [str(SHIPPED / "alerts.yml")],
            "scrape_configs": [
                {
                    "job_name": job,
                    "static_configs": [{"targets": [url.removeprefix("http://") for url in urls]}],
                }
                for job, urls in jobs.items()
            ],
        }
        (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
        self.address = f"127.0.0.1:{free_port()}"
        self.process = subprocess.Popen(
            [
                program("prometheus"),
                f"--config.file={folder}/prometheus.yml",
                f"--storage.tsdb.path={folder}/prometheus",
                f"--web.listen-address={self.address}",
                "--log.level=warn",
            ]
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    def api(self, path, **parameters):
        query = urllib.parse.urlencode(parameters)
        return json.loads(fetch(f"http://{self.address}/api/v1/{path}?{query}"))["data"]

    def query(self, expression):
        """Each series as its labels and its value."""
        try:
            series = self.api("query", query=expression)["result"]
        except urllib.error.HTTPError as error:
            if error.code == 503:  # still starting
                raise
            raise AssertionError(f"{expression}: {error.read().decode()}") from None
        return [(each["metric"], float(each["value"][1])) for each in series]

    def wait_for(self, expression, accept=bool, timeout=90):
        deadline, series = time.monotonic() + timeout, None
        while time.monotonic() < deadline:
            with contextlib.suppress(OSError):
                if accept(series := self.query(expression)):
                    return series
            time.sleep(0.25)
        raise AssertionError(f"timed out: {expression} gives {series}")
