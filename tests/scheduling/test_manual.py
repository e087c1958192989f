import doctest

from tests.support.needs import ROOT


def test_the_examples_in_the_manual_give_what_they_show():
    path = ROOT / "docs" / "scheduling.md"
    result = doctest.testfile(str(path), module_relative=False, encoding="utf-8")
    assert result.attempted and not result.failed
