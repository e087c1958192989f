"""A real Prometheus scrapes real daemons, and answers the dashboard's queries."""

import asyncio
import json
import math
import re
import ssl
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from string import Template

import pytest
import trustme
import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.support.daemon import Daemon
from tests.support.demo import Demo
from tests.support.needs import ROOT, free_port, program
from tests.support.prometheus import SHIPPED, Prometheus, fetch
from tests.support.publishers import Publishers, reply

DASHBOARD = json.loads((ROOT / "deploy/grafana/dashboards/monitor.json").read_text())
RULES = yaml.safe_load((SHIPPED / "alerts.yml").read_text())["groups"][0]["rules"]
MANUAL = (ROOT / "docs/metrics.md").read_text()
QUERIES = {
    panel["title"]: [target["expr"] for target in panel["targets"]]
    for panel in DASHBOARD["panels"]
    if panel["type"] != "row"
}


def filled(query, job="demo", group=".*"):
    spans = dict.fromkeys(("window", "__range", "__rate_interval"), "5m")
    return Template(query).substitute(spans, job=job, group=group)


def has_data(series):
    return any(math.isfinite(value) for _, value in series)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    environ = {"MONITOR_TOKEN": ""}
    words = ("--duration", "10m", "--listen", "127.0.0.1:0")
    with Demo(tmp_path_factory.mktemp("demo"), *words, environ=environ) as running:
        yield running.url()


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    """A daemon with what the demo lacks: an https target, and push."""
    folder, authority = tmp_path_factory.mktemp("secure"), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    with ThreadingHTTPServer(("127.0.0.1", 0), BaseHTTPRequestHandler) as site:
        site.socket = context.wrap_socket(site.socket, server_side=True)
        threading.Thread(target=site.serve_forever, daemon=True).start()
        url = f"https://127.0.0.1:{site.server_port}/"
        target = {"url": url, "kind": "health", "group": "vendors", "ca_file": "ca.pem"}
        daemon = Daemon(folder, targets=[target], tick="1s", websub={"url": "http://127.0.0.1:1"})
        try:
            yield asyncio.run(daemon.start()).url
        finally:
            asyncio.run(daemon.stop())
            site.shutdown()


@pytest.fixture(scope="module")
def prometheus(demo, secure, tmp_path_factory):
    with Prometheus(tmp_path_factory.mktemp("prometheus"), {"demo": [demo, secure]}) as server:
        server.wait_for('rate(monitor_deliveries_total{outcome="delivered"}[5m]) > 0')
        yield server


@pytest.fixture(scope="module")
def exposition(demo, prometheus):
    return fetch(f"{demo}/metrics")


def test_promtool_finds_no_fault_in_the_metrics(exposition):
    command = [program("promtool"), "check", "metrics"]
    done = subprocess.run(command, input=exposition, capture_output=True, text=True)
    assert (done.returncode, done.stdout + done.stderr) == (0, "")


def test_the_demo_gives_every_query_data(prometheus):
    for queries in QUERIES.values():
        for query in queries:
            prometheus.wait_for(filled(query), has_data)


def test_the_variables_offer_the_job_and_its_groups(prometheus):
    offers = {}
    for variable in DASHBOARD["templating"]["list"]:
        if variable["type"] == "query":
            series, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
            offers[label] = prometheus.api(f"label/{label}/values", **{"match[]": filled(series)})
    assert offers == {
        "job": ["demo"],
        "group": ["blogs", "community", "news", "releases", "vendors"],
    }


def test_choosing_a_group_narrows_the_panels(prometheus):
    series = prometheus.query(filled(QUERIES["Most probed targets"][0], group="news"))
    assert {labels["target"] for labels, _ in series} == {"newswire", "markets"}


def test_every_selector_stays_within_the_chosen_job():
    for query in (query for queries in QUERIES.values() for query in queries):
        assert not re.search(r'\b(monitor|process)_\w++(?!\{job="\$job")', query), query


def test_the_alerts_read_only_series_that_exist(prometheus):
    for name in {name for rule in RULES for name in re.findall(r"monitor_\w+", rule["expr"])}:
        assert prometheus.query(name), name
    prometheus.wait_for('ALERTS{alertname="MonitorTargetFailing", target="broken-feed"}')


def test_the_manual_lists_exactly_the_metrics_that_are_exported(exposition, secure):
    exported = {
        family.name + "_total" * (family.type == "counter"): (
            family.type,
            {label for sample in family.samples for label in sample.labels} - {"le"},
        )
        for text in (exposition, fetch(f"{secure}/metrics"))
        for family in text_string_to_metric_families(text)
        if family.name.startswith("monitor_") and family.samples
    }
    rows = re.findall(r"^\| `(monitor_\w+)` \| (\w+) \|([^|]*)\|", MANUAL, re.MULTILINE)
    listed = {name: (kind, set(re.findall(r"\w+", labels))) for name, kind, labels in rows}
    assert listed == exported
    for value in re.findall(r'(?:outcome|state|basis)="(\w+)"', exposition):
        assert f"`{value}`" in MANUAL


def test_the_manual_lists_every_alert_with_its_wait_and_severity():
    rows = re.findall(r"^\| `(Monitor\w+)` \|.*\| (\w+) \| (\w+) \|$", MANUAL, re.MULTILINE)
    assert rows == [(rule["alert"], rule["for"], rule["labels"]["severity"]) for rule in RULES]


async def test_replicas_add_up_to_one_daemon_before_and_after_a_handover(tmp_path, postgres):
    async def wait_for(query, accept):
        return await asyncio.to_thread(server.wait_for, filled(query, "monitor"), accept)

    def adds_up_to(total):
        return lambda series: sum(value for _, value in series) == pytest.approx(total, abs=0.01)

    async def shows_the_whole(replicas):
        await wait_for('count(up{job="$job"} == 1 and monitor_shards > 0)', adds_up_to(replicas))
        await wait_for(QUERIES["Ready replicas"][0], adds_up_to(replicas))
        await wait_for(QUERIES["Budget"][0], adds_up_to(4))
        await wait_for(QUERIES["Targets by state"][0], adds_up_to(24))
        await wait_for(QUERIES["Share of probes by group"][0], adds_up_to(1))
        await wait_for(QUERIES["Failing or down now"][0], adds_up_to(12))
        failing = 'ALERTS_FOR_STATE{alertname="MonitorTargetFailing"}'
        return sorted(await wait_for(failing, lambda series: len(series) == 12), key=str)

    async with Publishers(hosts=12) as publishers:
        for host in range(12):
            publishers.add(f"good-{host}", host)
            publishers.add(f"bad-{host}", host, answer=reply(500))
        settings = {"database": postgres.create(), "targets": publishers.targets(), "tick": "200ms"}
        async with (
            Daemon(tmp_path / "a", **settings) as first,
            Daemon(tmp_path / "b", **settings) as second,
        ):
            # The absent demo job is as in the compose stack without its profile.
            jobs = {"monitor": [first.url, second.url], "demo": [f"127.0.0.1:{free_port()}"]}
            with Prometheus(tmp_path, jobs) as server:
                pending_since = await shows_the_whole(2)
                assert server.query('ALERTS{job="demo"}') == []
                await first.stop()
                assert await shows_the_whole(1) == pending_since
