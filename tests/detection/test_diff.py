from random import Random

from monitor.detection import diff


def test_the_whole_diff_shows_each_change_among_its_neighbours():
    old = "\n".join("abcdefghij")
    whole = diff.describe(old, old.replace("b", "B").replace("j", "j\nk")).whole
    assert whole.splitlines() == ["  a", "- b", "+ B", "  c", "  d", "…", "  i", "  j", "+ k"]


def test_values_that_swap_places_show_in_the_whole_diff():
    change = diff.describe("API\nup\nWeb\ndown", "API\ndown\nWeb\nup")
    assert change.summary == "The same lines, in another order."
    assert "- up" in change.whole and "+ up" in change.whole


def test_the_diff_accounts_for_every_line_that_came_or_went():
    rng = Random(1)
    for _ in range(300):
        old, new = (rng.choices("abcde", k=rng.randrange(12)) for _ in range(2))
        change = diff.describe("\n".join(old), "\n".join(new))
        lines = change.whole.splitlines() if change else []
        for letter in "abcde":
            net = lines.count(f"+ {letter}") - lines.count(f"- {letter}")
            assert net == new.count(letter) - old.count(letter)


def test_a_huge_diff_is_cut_at_its_limit_and_says_so():
    whole = diff.describe("", "\n".join(f"línea {n} \x1b" for n in range(20_000))).whole
    assert 63_000 < len(whole.encode()) <= diff.WHOLE_BYTES
    assert whole.endswith("left out)") and "\x1b" not in whole


def test_a_change_far_into_one_line_is_shown():
    assert "new" in diff.describe("x" * 90_000 + "old", "x" * 90_000 + "new").whole
