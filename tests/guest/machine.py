"""A Debian guest under QEMU's software emulation, with systemd and Docker and no network device."""

import json
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

from tests.support.needs import ROOT, program

HERE = Path(__file__).parent
CACHE = ROOT / ".guest"  # delete it to build the guest afresh

SYSTEM = (
    "systemd systemd-sysv udev dbus libnss-systemd kmod linux-image-cloud-amd64 python3-venv curl"
    " procps iproute2 iptables apparmor docker.io docker-compose sqlite3"
)
# It stands in for both base images, which cannot be pulled without a network.
STAND_IN = "python3-venv python3-pip python-is-python3 postgresql-15"
UNNEEDED = ("/usr/share/doc/*", "/usr/share/man/*", "/usr/share/locale/*", "*/libLLVM*", "*/libz3*")

AGENT_UNIT = """
[Service]
ExecStart=/usr/bin/python3 /usr/local/bin/agent.py
[Install]
WantedBy=multi-user.target
"""


def run(*words):
    subprocess.run([*map(str, words)], check=True)


def bootstrap(packages, destination):
    own_sources = Path("/etc/apt/sources.list.d/debian.sources")
    run(
        program("mmdebstrap"),
        *("--quiet", "--mode=root", "--skip=chroot/mount", "--variant=minbase"),
        *(f"--dpkgopt=path-exclude={pattern}" for pattern in UNNEEDED),
        *(f"--include={packages}", "bookworm", destination),
        *([own_sources] if own_sources.exists() else []),
    )


def make_disk(folder, image, size):
    run(program("mke2fs"), "-q", "-F", "-t", "ext4", "-d", folder, image, size)


def build_system():
    """Once: the guest's root disk, with its kernel beside it."""
    if (CACHE / "root.img").exists():
        return
    root = CACHE / "root"
    shutil.rmtree(CACHE, ignore_errors=True)
    CACHE.mkdir()
    bootstrap(SYSTEM, root)
    bootstrap(STAND_IN, root / "stand-in.tar")
    (root / "etc/machine-id").write_text("1" * 32 + "\n")  # or the first boot applies presets
    (root / "etc/fstab").write_text("/dev/vdb /mnt ext4 defaults,x-systemd.device-timeout=0\n")
    (root / "etc/hosts").write_text("127.0.0.1 localhost guest\n")
    (root / "etc/hostname").write_text("guest\n")
    (root / "etc/resolv.conf").write_text("")
    shutil.copy(HERE / "agent.py", root / "usr/local/bin")
    (root / "etc/systemd/system/agent.service").write_text(AGENT_UNIT)
    run("systemctl", f"--root={root}", "enable", "agent")
    run("systemctl", f"--root={root}", "disable", "docker", "containerd")  # started when needed
    shutil.copy(next(root.glob("boot/vmlinuz-*")), CACHE / "kernel")
    shutil.copy(next(root.glob("boot/initrd.img-*")), CACHE / "initrd")
    make_disk(root, CACHE / "root.new", "8G")
    shutil.rmtree(root)
    (CACHE / "root.new").rename(CACHE / "root.img")


def build_project(folder):
    """Each run: a disk with the last commit and the wheels that it needs. The guest's /mnt."""
    files = folder / "project"
    run("git", "clone", "--quiet", ROOT, files / "clone")
    shutil.rmtree(files / "clone/.git")
    run(
        *(sys.executable, "-m", "pip", "download", "--quiet", "--only-binary=:all:"),
        *("--python-version=3.11", "--dest", files / "wheels", "hatchling"),
        *("--requirement", ROOT / "deploy/requirements.txt"),
    )
    make_disk(files, folder / "project.img", "1G")
    return folder / "project.img"


class Guest:
    """Nothing that it writes outlives it. Its console is in `console.log`."""

    def __init__(self, folder):
        self.folder = folder

    def __enter__(self):
        build_system()
        project, channel = build_project(self.folder), self.folder / "agent"
        with socket.create_server(str(channel), family=socket.AF_UNIX) as server:
            self.process = subprocess.Popen(
                [
                    program("qemu-system-x86_64"),
                    *("-accel", "tcg", "-cpu", "Nehalem", "-smp", "1", "-m", "3G", "-nic", "none"),
                    *("-display", "none", "-no-reboot", "-snapshot", "-device", "virtio-rng-pci"),
                    *("-kernel", CACHE / "kernel", "-initrd", CACHE / "initrd"),
                    *("-append", "root=/dev/vda rw console=ttyS0 mitigations=off"),
                    *("-drive", f"file={CACHE / 'root.img'},if=virtio,format=raw"),
                    *("-drive", f"file={project},if=virtio,format=raw"),
                    *(
                        "-serial",
                        f"file:{self.folder / 'console.log'}",
                        "-serial",
                        f"unix:{channel}",
                    ),
                ],
                stdin=subprocess.DEVNULL,
            )
            try:
                server.settimeout(60)
                connection = server.accept()[0]
                connection.settimeout(3000)
                self.agent = connection.makefile("rw")
                self.agent.readline()  # it says when it is ready
            except BaseException:
                self.__exit__()
                raise
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    def attempt(self, script):
        """The exit status and the output of a bash script, run as root."""
        print(json.dumps(script), file=self.agent, flush=True)
        return json.loads(self.agent.readline())

    def run(self, script):
        status, output = self.attempt(script)
        assert status == 0, f"{script}\n{output}"
        return output.strip()

    def write(self, path, text):
        self.run(f"cat > {path} <<'END'\n{text}\nEND")

    def wait_for(self, script, seconds=600):
        """The output, once the script succeeds. Emulation is tens of times slower."""
        deadline = time.monotonic() + seconds
        while (result := self.attempt(script))[0]:
            assert time.monotonic() < deadline, f"timed out: {script}\n{result[1]}"
            time.sleep(3)
        return result[1].strip()
