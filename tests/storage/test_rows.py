from monitor.fetching.types import Fault
from monitor.storage.rows import PROBES_KEPT, Outcome, RecentProbe, append_probe, read_probes


def test_the_last_probes_are_kept_with_every_outcome_and_the_newest_first():
    recent, probes = None, []
    for second, outcome in enumerate((*Outcome, *Fault)):
        probes.insert(0, RecentProbe(1_800_000_000 + second, outcome, 0.25, 200, second, "push"))
        recent = append_probe(recent, probes[0])
        assert read_probes(recent) == probes[:PROBES_KEPT]


def test_values_beyond_the_format_are_capped():
    (probe,) = read_probes(append_probe(None, RecentProbe(1.0, "unheard of", 1e9, 999, 200_000)))
    assert probe == RecentProbe(1.0, "error", 60_000, 999, 65_535)
