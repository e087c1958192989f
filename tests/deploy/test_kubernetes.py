import kubernetes_validate
import pytest
import yaml

from monitor import __version__
from monitor.config.loader import read_config
from monitor.settings import Config
from tests.support.needs import ROOT

FILES = sorted((ROOT / "deploy/kubernetes").glob("*.yml"))
OBJECTS = {each["kind"]: each for each in (yaml.safe_load(path.read_text()) for path in FILES)}
POD = OBJECTS["Deployment"]["spec"]["template"]
(CONTAINER,) = POD["spec"]["containers"]
DOCKERFILE = (ROOT / "deploy/Dockerfile").read_text()


@pytest.mark.parametrize("kind", ["ConfigMap", "Deployment", "PodDisruptionBudget", "Service"])
def test_the_object_fits_the_api_schema(kind):
    newest = kubernetes_validate.utils.latest_version()
    assert kubernetes_validate.validate(OBJECTS[kind], newest, strict=True)


def test_every_selector_finds_the_pods():
    labels = POD["metadata"]["labels"]
    assert OBJECTS["Service"]["spec"]["selector"] == labels
    for kind in ("Deployment", "PodDisruptionBudget"):
        assert OBJECTS[kind]["spec"]["selector"] == {"matchLabels": labels}


def test_the_config_is_valid_and_mounted_as_the_folder_that_the_image_reads(tmp_path):
    ((name, text),) = OBJECTS["ConfigMap"]["data"].items()
    (tmp_path / name).write_text(text)
    assert read_config(tmp_path / name, {}).warnings == ()
    (volume,) = (each for each in POD["spec"]["volumes"] if "configMap" in each)
    (mount,) = (each for each in CONTAINER["volumeMounts"] if each["name"] == volume["name"])
    assert volume["configMap"]["name"] == OBJECTS["ConfigMap"]["metadata"]["name"]
    assert "subPath" not in mount
    assert f"MONITOR_CONFIG={mount['mountPath']}/{name}" in DOCKERFILE


def test_the_pod_agrees_with_the_image():
    (port,) = CONTAINER["ports"]
    assert f"MONITOR_LISTEN=0.0.0.0:{port['containerPort']}" in DOCKERFILE
    assert f"USER {POD['spec']['securityContext']['runAsUser']}" in DOCKERFILE
    assert CONTAINER["image"] == f"adaptive-monitor:{__version__}"
    assert POD["spec"]["terminationGracePeriodSeconds"] >= Config().drain + 5


def test_a_database_outage_makes_a_pod_unready_but_does_not_restart_it():
    probes = ("startupProbe", "livenessProbe", "readinessProbe")
    paths = [CONTAINER[probe]["httpGet"]["path"] for probe in probes]
    assert paths == ["/-/healthy", "/-/healthy", "/-/ready"]
