"""The policies by name."""

from monitor.scheduling.paced import Paced
from monitor.scheduling.paper import Adaptive, Cyclic, Greedy, Memoryless, RoundRobin
from monitor.scheduling.policy import Policy

POLICIES: dict[str, type[Policy]] = {
    "adaptive": Adaptive,
    "paced": Paced,
    "round-robin": RoundRobin,
    "greedy": Greedy,
    "memoryless": Memoryless,
    "cyclic": Cyclic,
}
