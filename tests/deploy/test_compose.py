"""The compose file, and whether its parts agree on names, ports and paths."""

import json
import re
import subprocess
import sys
from pathlib import PurePosixPath

import yaml

from monitor.config.loader import read_config
from monitor.durations import parse_duration
from monitor.settings import Config
from tests.support.daemon import Daemon
from tests.support.needs import ROOT, program
from tests.support.publishers import Publishers

FILE = ROOT / "docker-compose.yml"
COMPOSE = yaml.safe_load(re.sub(r"\$\{\w+:-([^}]*)\}", r"\1", FILE.read_text()))
SERVICES = COMPOSE["services"]


def mounts(service):
    """The source of each path in the container."""
    return {each.split(":")[1]: each.split(":")[0] for each in SERVICES[service].get("volumes", ())}


def on_host(service, path):
    path = PurePosixPath(path)
    (folder,) = (each for each in mounts(service) if path.is_relative_to(each))
    return ROOT / mounts(service)[folder] / path.relative_to(folder)


def read(service, path):
    return yaml.safe_load(on_host(service, path).read_text())


def addresses():
    """Where the services reach each other."""
    return {
        f"{name}:{port.rpartition(':')[2]}"
        for service, settings in SERVICES.items()
        for name in (service, *settings.get("networks", {}).get("default", {}).get("aliases", ()))
        for port in settings.get("ports", ())
    }


def test_it_fits_the_compose_specification():
    schema = ("--builtin-schema", "vendor.compose-spec")
    subprocess.run([sys.executable, "-m", "check_jsonschema", *schema, FILE], check=True)


def test_docker_compose_reads_it():
    command = [program("docker-compose"), "--file", FILE, "--profile", "demo", "config"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert yaml.safe_load(done.stdout)["services"].keys() == SERVICES.keys()


def test_nothing_is_reachable_from_outside_the_host_and_no_password_is_shipped():
    ports = [port for settings in SERVICES.values() for port in settings.get("ports", ())]
    assert ports and all(port.startswith("127.0.0.1:") for port in ports)
    assert "PASSWORD" not in FILE.read_text()
    assert SERVICES["postgres"]["network_mode"] == "none"
    grafana = SERVICES["grafana"]["environment"]
    assert grafana["GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION"] == "true"
    assert grafana["GF_AUTH_ANONYMOUS_ORG_ROLE"] == "Viewer"


def test_images_are_pinned_by_name_and_tag():
    images = [settings["image"] for settings in SERVICES.values() if "build" not in settings]
    images += re.findall(r"^FROM (\S+)", (ROOT / "deploy/Dockerfile").read_text(), re.MULTILINE)
    for image in images:
        assert re.fullmatch(r"([a-z]+/)?[a-z]+:v?\d+\.\d+[\w.-]*", image)


def test_every_mount_is_a_named_volume_or_a_folder_of_the_clone():
    for source in (source for service in SERVICES for source in mounts(service).values()):
        assert (ROOT / source).is_dir() if source.startswith(".") else source in COMPOSE["volumes"]


def test_the_starter_config_watches_only_the_stack():
    path = on_host("monitor", "/etc/monitor/monitor.yml")
    config = read_config(path, SERVICES["monitor"]["environment"])
    assert config.warnings == ()
    assert {target.host for target in config.targets} < addresses()
    assert parse_duration(SERVICES["monitor"]["stop_grace_period"]) >= Config().drain + 5


def test_prometheus_scrapes_both_daemons_and_grafana_reads_it():
    flags = dict(flag.split("=") for flag in SERVICES["prometheus"]["command"])
    prometheus = read("prometheus", flags["--config.file"])
    scraped = {job["static_configs"][0]["targets"][0] for job in prometheus["scrape_configs"]}
    assert len(scraped & addresses()) == 2
    sources = read("grafana", "/etc/grafana/provisioning/datasources/prometheus.yml")
    (source,) = sources["datasources"]
    assert source["url"].removeprefix("http://") in addresses()
    assert source["jsonData"]["timeInterval"] == prometheus["global"]["scrape_interval"]


def test_grafana_opens_on_the_provisioned_dashboard():
    (provider,) = read("grafana", "/etc/grafana/provisioning/dashboards/monitor.yml")["providers"]
    home = SERVICES["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    assert on_host("grafana", home).parent == on_host("grafana", provider["options"]["path"])
    assert json.loads(on_host("grafana", home).read_text())["panels"]


async def test_the_database_url_reaches_postgres_through_its_socket(tmp_path, postgres):
    url = SERVICES["monitor"]["environment"]["MONITOR_DATABASE"]
    folder = url.partition("?host=")[2]
    assert mounts("monitor")[folder] == mounts("postgres")[folder]
    name = SERVICES["postgres"]["environment"]["POSTGRES_DB"]
    postgres.sql(f"CREATE DATABASE {name}")
    environ = {
        "MONITOR_DATABASE": url.replace(folder, str(postgres.folder)),
        "PGPORT": str(postgres.port),
    }
    async with Publishers() as publishers:
        feed = publishers.add("a")
        async with Daemon(tmp_path, environ=environ, targets=[feed.url]) as daemon:
            await daemon.reaches("monitor_targets", 1, state="ok")
            await daemon.found([feed.publish()])
    assert postgres.sql("SELECT count(*) FROM targets", postgres.url(name)) == "1"
