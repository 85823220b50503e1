"""Bad signal and late markers neither lose text nor invent it. The signal is simulated."""

import re

import numpy as np
import pandas as pd
import pytest

from eegdl.cli import main
from eegdl.client.faults import Watch
from tests.client.spellers import CHANNELS, SFREQ, Sitting, calibrated, chosen, of_type, unlabelled

DECIDERS = pytest.mark.parametrize("make", [calibrated, unlabelled])
FAULTS = {
    "zeros": ("flat", lambda x, rng: 0 * x),
    "railed": ("flat", lambda x, rng: 0 * x + 187_500),
    "amplifier's noise": ("flat", lambda x, rng: 4200 + 0.1 * rng.normal(size=x.shape)),
    "most electrodes": ("flat", lambda x, rng: x * (np.arange(8) < 2)[:, None]),
    "loose": ("noisy", lambda x, rng: 300 * x),
    "no values": ("nan", lambda x, rng: np.nan * x),
}


@DECIDERS
@pytest.mark.parametrize("fault", FAULTS)
def test_bad_signal_types_nothing_teaches_nothing_and_is_named(make, fault, capsys):
    reason, spoil = FAULTS[fault]
    sitting = Sitting("HIxxxxOK")
    sitting.x[:, sitting.span(2, 6)] = spoil(sitting.x[:, sitting.span(2, 6)], np.random.default_rng(0))
    events = sitting.events(decider := make())
    assert chosen(events) == str(decider.text) == "HIOK"
    assert {event["text"] for event in of_type(events, "text")} <= {"H", "HI", "HIO", "HIOK"}
    assert [event["reason"] for event in of_type(events, "no_choice")] == ["signal"] * 4
    assert {event["reason"] for event in of_type(events, "skipped")} == {reason}
    assert re.search(r"Cz, .*Pz, .*Oz.*Check", capsys.readouterr().err)


@pytest.mark.parametrize("size", [2.0, 200.0], ids=["faint", "loud"])
def test_noise_that_could_be_eeg_does_not_rewrite_the_letters_before_it(size):
    sitting = Sitting("HELLOxxxxxxx")
    sitting.x[:, sitting.span(5)] = size * np.random.default_rng(0).normal(size=sitting.x[:, sitting.span(5)].shape)
    events = sitting.events(decider := unlabelled())
    assert not of_type(events, "skipped")
    assert str(decider.text)[:5] == "HELLO"


@DECIDERS
def test_a_short_fault_costs_its_flashes_and_not_the_letter(make):
    sitting = Sitting("YES")
    sitting.x[:, sitting.span(1.1, 1.3)] = 0
    events = sitting.events(make())
    assert len(of_type(events, "skipped")) > 5
    assert chosen(events) == "YES"


@pytest.mark.parametrize("unit", [1e-6, 1e-3, 1e3])
def test_eeg_in_another_unit_is_good_and_then_sets_what_is_flat(unit):
    x = Sitting("A").x[:, :SFREQ]
    watch = Watch()
    assert watch.fault(unit * x, SFREQ) is None
    assert watch.fault(unit * x / 30, SFREQ)[0] == "flat"
    assert Watch().fault(0.02 * np.random.default_rng(0).normal(size=x.shape), SFREQ)[0] == "flat"


def test_a_channel_with_no_values_is_named_and_the_learner_does_without_it(capsys):
    sitting = Sitting("NOW")
    sitting.x[CHANNELS.index("Cz"), sitting.span(1)] = np.nan
    assert chosen(sitting.events(unlabelled())) == "NOW"
    assert "no values (NaN) in Cz. Check the electrodes. The other channels are used." in capsys.readouterr().err
    events = sitting.events(calibrated())
    assert chosen(events) == "N"
    assert {tuple(event["channels"]) for event in of_type(events, "skipped")} == {("Cz",)}
    assert "no values (NaN) in Cz" in capsys.readouterr().err


def test_spell_leaves_out_a_flat_stretch_and_refuses_a_flat_file(tmp_path, capsys):
    sitting = Sitting("HExxxLLO")
    sitting.x[:, sitting.span(2, 5)] = 0
    sitting.raw().save(tmp_path / "a_raw.fif")
    assert main(["spell", f"{tmp_path}/a_raw.fif", "--out", f"{tmp_path}/a.csv"]) == 0
    assert "".join(pd.read_csv(tmp_path / "a.csv")["symbol"]) == "HELLO"
    said = " ".join(" ".join(capsys.readouterr()).split())
    assert "The signal is flat" in said
    assert "3 trial(s) give no letter" in said
    sitting.x[:] = 0.05 * np.random.default_rng(0).normal(size=sitting.x.shape)
    sitting.raw().save(tmp_path / "b_raw.fif")
    assert main(["spell", f"{tmp_path}/b_raw.fif", "--out", f"{tmp_path}/b.csv"]) == 2
    assert "its signal is bad (flat)" in capsys.readouterr().err


@DECIDERS
@pytest.mark.parametrize("opener", [None, "#start", "#letter 1"])
@pytest.mark.parametrize("late", ["held early", "held late", "all", "all, and far", "in bursts", "out of order"])
def test_late_markers_change_no_choice_and_are_named(make, opener, late, capsys):
    sitting = Sitting("HEY", opener)
    hold = sitting.starts[1] + (1 if late == "held early" else 7)
    arrivals = {
        "all": lambda time: time + 3,
        "all, and far": lambda time: time + 20,
        "in bursts": lambda time: 2.5 + 5 * np.ceil((time - 2.5) / 5) if time > 2.5 else time + 3,
        "out of order": lambda time: time + 3 * (round(time / 0.175) % 7 == 0 and hold - 6 < time < hold),
    }
    arrival = arrivals.get(late, lambda time: hold + 4 if hold <= time < hold + 4 else time)
    choices = of_type(sitting.events(make(), arrival), "choice")
    assert "after their samples" in capsys.readouterr().err
    if late != "out of order":
        assert choices == of_type(sitting.events(make()), "choice")
    assert chosen(choices) == "HEY"


@DECIDERS
def test_a_first_trial_that_was_given_up_gets_no_second_letter_from_its_late_flashes(make):
    sitting = Sitting("HEY")
    events = sitting.events(decider := make(), lambda time: 11 if 5 <= time < 11 else time)
    assert len(chosen(events)) == 3
    assert str(decider.text).endswith("HEY" if make is unlabelled else "EY")


def test_a_flash_that_comes_after_its_trials_end_starts_no_trial():
    sitting = Sitting("HEY", "#letter 1")
    stragglers = [time for time, _ in sitting.markers[60:70]]
    events = sitting.events(calibrated(confidence=1), lambda time: 17 if time in stragglers else time)
    assert chosen(events) == "HEY"
    assert [event["reason"] for event in of_type(events, "skipped")] == ["late"] * 10


def test_the_spellers_own_trial_outlasts_a_page_that_stalls():
    sitting = Sitting("HH", "#letter 1")
    del sitting.markers[73:75]  # The end of the first, and the start of the second.
    assert chosen(sitting.events(calibrated(confidence=1))) == "H"
