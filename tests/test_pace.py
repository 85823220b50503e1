import itertools
from types import SimpleNamespace

import pytest

import eegdl
from eegdl import pace
from tests.helpers import SMALL


@pytest.fixture
def clock(monkeypatch):
    now = SimpleNamespace(seconds=0)
    monkeypatch.setattr(pace, "time", SimpleNamespace(monotonic=lambda: now.seconds))
    return now


def test_a_long_step_says_twice_a_minute_what_is_left_and_a_short_one_nothing(clock, capsys):
    with pace.showing_pace():
        for _ in itertools.chain(pace.paced("Short", range(2), 2), pace.paced("Long", range(6), 1000)):
            clock.seconds += 10
    assert capsys.readouterr().out == "Long: 3 of 1,000, about 2.8 h left\nLong: 6 of 1,000, about 2.8 h left\n"


@pytest.mark.slow
@pytest.mark.parametrize("progress", [True, False])
def test_a_run_shows_the_time_left_of_its_steps_and_fits_unless_it_is_told_not_to(monkeypatch, capsys, progress):
    recipe = eegdl.recipe("p300", *SMALL, "model=mlp", "trainer.max_epochs=2", "relevance=0")
    windows = eegdl.load_windows(None, recipe)
    monkeypatch.setattr(pace, "time", SimpleNamespace(monotonic=itertools.count(0, 40).__next__))
    eegdl.cross_validate(recipe, windows, baselines=[], progress=progress)
    lines = [line for line in capsys.readouterr().out.splitlines() if line.endswith(" left")]
    assert {line.split()[0] for line in lines} & {"Training", "Fit"} == ({"Training", "Fit"} if progress else set())
