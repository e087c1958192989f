"""A private Postgres server, and PgBouncer in front of it, on loopback."""

import contextlib
import os
import shutil
import subprocess
import tempfile
import time
import uuid
from pathlib import Path

from tests.support.needs import free_port, program

# Both programs refuse to run as root.
OWNER = {"user": "nobody"} if os.geteuid() == 0 else {}


class Postgres:
    def __init__(self, standby_of=None, fsync=True):
        self._fsync = "on" if fsync else "off"
        initdb = program("initdb")
        self.bin = Path(initdb).resolve().parent
        self.port = free_port()
        self.folder = Path(tempfile.mkdtemp(prefix="monitor-pg-"))
        if OWNER:
            shutil.chown(self.folder, **OWNER)
        if standby_of:
            source = standby_of.url("postgres")
            self._run("pg_basebackup", "-D", "data", "-d", source, "-R", "-c", "fast", "--no-sync")
        else:
            self._run("initdb", "-D", "data", "-U", "monitor", "-A", "trust", "-E", "UTF8", "-N")

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        with contextlib.suppress(subprocess.CalledProcessError):
            self.stop("immediate")
        shutil.rmtree(self.folder)

    def start(self):
        options = f"-p {self.port} -h 127.0.0.1 -k {self.folder} -c fsync={self._fsync}"
        self._run("pg_ctl", "start", "-D", "data", "-l", "log", "-w", "-o", options)

    def stop(self, mode="fast"):
        self._run("pg_ctl", "stop", "-D", "data", "-m", mode, "-w")

    def write(self, name, text):
        """Replace a file in the data folder, before the start."""
        path = self.folder / "data" / name
        path.write_text(text)
        path.chmod(0o600)
        if OWNER:
            shutil.chown(path, **OWNER)

    def url(self, name):
        return f"postgresql://monitor@127.0.0.1:{self.port}/{name}"

    def create(self):
        """The URL of a new, empty database."""
        name = f"db_{uuid.uuid4().hex}"
        self.sql(f"CREATE DATABASE {name}")
        return self.url(name)

    def sql(self, statement, url=None):
        return self._run("psql", "-XAtc", statement, url or self.url("postgres")).strip()

    def dump(self, url):
        return self._run("pg_dump", "--no-owner", url)

    def load(self, url, path):
        self._run("psql", "-Xq", "-v", "ON_ERROR_STOP=1", url, input=path.read_text())

    @contextlib.contextmanager
    def bouncer(self, url):
        """The same database through PgBouncer in transaction mode."""
        port = free_port()
        settings = self.folder / f"pgbouncer-{port}.ini"
        settings.write_text(
            f"[databases]\n* = host=127.0.0.1 port={self.port} user=monitor\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            "auth_type = any\npool_mode = transaction\ndefault_pool_size = 4\n"
            "server_round_robin = 1\nserver_login_retry = 1\n"
        )
        pooled = url.replace(f":{self.port}/", f":{port}/")
        with subprocess.Popen([program("pgbouncer"), "-q", settings], **OWNER) as process:
            try:
                for _ in range(100):
                    with contextlib.suppress(subprocess.CalledProcessError):
                        self.sql("SELECT 1", pooled)
                        break
                    time.sleep(0.1)
                yield pooled
            finally:
                process.kill()

    def _run(self, name, *args, input=None):
        command = [self.bin / name, *args]
        return subprocess.run(
            command,
            input=input,
            cwd=self.folder,
            check=True,
            capture_output=True,
            text=True,
            **OWNER,
        ).stdout
