"""A short run of the fuzzer."""

from tests.cases.fuzzing import fuzz


def test_no_damage_to_a_file_gives_a_traceback(tmp_path):
    tally = fuzz(tmp_path, rounds=1000, seed=1)
    assert tally["read"] > 20 and tally["refused"] > 500
