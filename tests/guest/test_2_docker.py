"""The unchanged Dockerfile and compose file, on stand-ins for their base images."""

import re

import pytest

from tests.guest import steps
from tests.support.needs import ROOT

PYTHON = re.search(r"^FROM (\S+)", (ROOT / "deploy/Dockerfile").read_text(), re.MULTILINE)[1]
POSTGRES = re.search(r"image: (postgres:\S+)", (ROOT / "docker-compose.yml").read_text())[1]
HOST = "172.17.0.1"  # the guest itself, as its containers see it
COMPOSE = "cd /mnt/clone; COMPOSE_HTTP_TIMEOUT=900 docker-compose"

PYTHON_STAND_IN = """
FROM stand-in
COPY . /wheels
ENV PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels
"""
# What the official image does with the variables that the compose file sets.
POSTGRES_STAND_IN = r"""
FROM stand-in
ENV PATH=/usr/lib/postgresql/15/bin:/usr/bin:/bin PGDATA=/var/lib/postgresql/data
RUN install -d -o postgres -m 700 $PGDATA && install -d -o postgres /var/run/postgresql
USER postgres
CMD test -e $PGDATA/PG_VERSION || { initdb -N -E UTF8 -U $POSTGRES_USER -A trust \
    && echo "CREATE DATABASE $POSTGRES_DB" | postgres --single postgres; }; exec postgres
"""


@pytest.fixture(scope="module", autouse=True)
def image(guest):
    guest.wait_for("systemctl start docker")
    guest.run("docker import -c 'ENV PATH=/usr/sbin:/usr/bin:/sbin:/bin' /stand-in.tar stand-in")
    guest.write("/tmp/python", PYTHON_STAND_IN)
    guest.write("/tmp/postgres", POSTGRES_STAND_IN)
    guest.run(f"""
        docker build -q -t {PYTHON} -f /tmp/python /mnt/wheels
        docker build -q -t {POSTGRES} - < /tmp/postgres
        cd /mnt/clone
        docker build -f deploy/Dockerfile -t adaptive-monitor .
    """)
    guest.write("/mnt/clone/deploy/config/monitor.yml", steps.config(HOST))


def test_the_image_finds_items_across_a_restart_and_stops_cleanly(guest):
    guest.run("""
        cd /mnt/clone
        docker run -d --name monitor --restart unless-stopped --stop-timeout 20 \
            -v "$PWD/deploy/config:/etc/monitor:ro" -v monitor:/var/lib/monitor \
            -p 127.0.0.1:9742:9742 adaptive-monitor
    """)
    try:
        steps.finds_an_item(guest, "under-docker")
        guest.wait_for("docker inspect -f '{{.State.Health.Status}}' monitor | grep -x healthy")
        assert guest.run("docker exec monitor id -u") == "10001"
        guest.run("docker stop monitor")
        assert guest.run("docker inspect -f '{{.State.ExitCode}}' monitor") == "0"
        steps.publish(guest, "while-stopped")
        guest.run("docker start monitor")
        steps.is_reported_once(guest, "while-stopped")
    finally:
        print(guest.run("docker logs monitor; docker rm -f monitor"))


def test_compose_runs_the_daemon_on_postgres(guest):
    try:
        guest.run(f"docker tag adaptive-monitor clone_monitor; {COMPOSE} up -d postgres")
        guest.wait_for(f"{COMPOSE} up -d monitor")
        steps.finds_an_item(guest, "under-compose")
        assert "feed" in guest.run(f"{COMPOSE} exec -T monitor monitor status")
        guest.run(f"{COMPOSE} exec -T postgres pg_dump -U monitor | grep -c under-compose")
    finally:
        print(guest.run(f"{COMPOSE} logs --no-color --tail 30"))
