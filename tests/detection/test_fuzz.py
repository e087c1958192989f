"""A short seeded run of the fuzzer in benchmarks/."""

from collections import Counter
from random import Random

from benchmarks import fuzz_detection


def outcomes(check, cases):
    return Counter(check(Random(seed)) for seed in range(cases))


def test_generated_dates_read_back_and_damaged_ones_never_raise():
    assert len(outcomes(fuzz_detection.check_date, 3000)) == 2


def test_the_fast_path_agrees_with_feedparser_on_generated_feeds():
    assert outcomes(fuzz_detection.check_fast_path, 3000)["agreed"] > 500


def test_damaged_documents_give_a_finding_or_a_named_error():
    assert min(outcomes(fuzz_detection.check_examine, 1500).values()) > 300
