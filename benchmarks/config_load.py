"""Time the loading of large configs beside PyYAML's C loader, which only parses them.

    python benchmarks/config_load.py [TARGETS ...]

Each figure comes from a fresh process: CPU seconds with imports, and peak resident memory.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

SHAPES = {
    "bare URLs": "  - https://site{n}.example/blog/feed.xml\n",
    "name, url, group": (
        "  - name: site {n}\n    url: https://site{n}.example/blog/feed.xml\n    group: g{g}\n"
    ),
    "with rate, kind, secret": (
        "  - url: https://site{n}.example/feed?token=${{TOKEN}}\n    rate: {n}1/year\n"
        "    kind: feed\n"
    ),
}
LOADERS = {
    "monitor": "from monitor.config import load; load(path, {'TOKEN': 'a1b2c3d4e5f6'})",
    "PyYAML": "import yaml; yaml.load(path.read_text(), yaml.CSafeLoader)",
}
MEASURE = """
import pathlib, resource, sys, time
path = pathlib.Path(sys.argv[1])
{load}
print(time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


def measure(load, path):
    command = [sys.executable, "-c", MEASURE.format(load=load), path]
    return map(float, subprocess.check_output(command).split())


def main():
    print(f"{'targets':>8}  {'shape':24} {'monitor':>16} {'PyYAML':>16}  time ratio")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "monitor.yml")
        for count in map(int, sys.argv[1:] or ["10000", "100000"]):
            for shape, entry in SHAPES.items():
                entries = (entry.format(n=n, g=n % 20) for n in range(count))
                path.write_text("targets:\n" + "".join(entries))
                ours, our_peak = measure(LOADERS["monitor"], path)
                peer, peer_peak = measure(LOADERS["PyYAML"], path)
                print(
                    f"{count:8,}  {shape:24} {ours:6.2f} s {our_peak:4.0f} MB"
                    f" {peer:6.2f} s {peer_peak:4.0f} MB  {ours / peer:10.2f}"
                )


if __name__ == "__main__":
    main()
