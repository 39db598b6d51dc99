import pytest

from tests.support.footage import clip


@pytest.mark.parametrize(("ci", "outcome"), [("true", "Failed"), ("false", "Skipped"), ("", "Skipped")])
def test_what_is_missing_fails_a_test_in_ci_and_skips_it_elsewhere(monkeypatch, ci, outcome):
    monkeypatch.setenv("CI", ci)
    with pytest.raises(BaseException, match=r"no-such-clip\.mp4 is not in") as raised:
        clip("no-such-clip.mp4")
    assert raised.typename == outcome
