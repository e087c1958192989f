import pytest

from benchmarks.fuzz_config import FUZZERS, fuzz


@pytest.mark.parametrize("fuzzer", FUZZERS)
def test_mutated_input_is_read_soundly_or_refused_clearly(fuzzer, tmp_path):
    assert fuzz(fuzzer, runs=300, seed=1, folder=tmp_path) == []
