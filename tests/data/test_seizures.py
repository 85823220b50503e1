"""Timelines in which a minute stands for an hour."""

import datetime

import pytest

from eegdl import InputError
from eegdl.data.placing import Window
from eegdl.data.recordings import recordings_at
from eegdl.data.seizures import Periods, SeizureLabeller
from eegdl.data.splits import Split, make_folds
from eegdl.data.windowing import cut_windows
from tests.helpers import as_recording, make_raw, write_edf

TIMES = {"preictal": 60, "horizon": 10, "postictal": 30, "lead": 120}


def table_of(recordings, **periods):
    labeller = SeizureLabeller(periods=Periods(**{**TIMES, **periods}))
    return cut_windows(recordings, Window(0, 10, 1, 10), labeller).table


def runs(table):
    same = ((table["label"] != table["label"].shift()) | (table["time"].diff() > 10)).cumsum()
    return [(own["label"].iloc[0], own["time"].min(), own["time"].max() + 10) for _, own in table.groupby(same)]


def patient(*onsets, seconds=1000):
    return [as_recording(make_raw([(onset, 10, "Seizure") for onset in onsets], seconds))]


def test_periods_reach_across_files_and_only_lead_seizures_have_a_preictal_one():
    marks = [(20, "sz onset"), (30, "sz end"), (120, 10, "seizure"), (200, "pre-ictal?"), (210, "no seizure")]
    first, second = make_raw(seconds=150), make_raw(marks, 250, seed=1)
    midnight = datetime.datetime(2020, 1, 2, tzinfo=datetime.UTC)
    first.set_meas_date(midnight - datetime.timedelta(seconds=100))
    second.set_meas_date(midnight + datetime.timedelta(seconds=60))
    assert runs(table_of([as_recording(second, "b"), as_recording(first, "a")], task="periods")) == [
        ("interictal", 0, 110),
        ("preictal", 110, 150),
        ("preictal", 160, 170),
        ("horizon", 170, 180),
        ("ictal", 180, 190),
        ("postictal", 190, 220),
        ("ictal", 280, 290),
        ("postictal", 290, 320),
        ("interictal", 320, 410),
    ]


def test_a_summary_gives_the_clock_and_the_seizures_of_files_that_are_missing(tmp_path):
    entries = [("a", "23:55:00", ""), ("b", "23:58:30", "Seizure Start Time: 10 seconds\nSeizure End Time: 20 seconds")]
    text = "".join(f"File Name: {name}.edf\nFile Start Time: {clock}\n{rest}\n" for name, clock, rest in entries)
    (tmp_path / "p-summary.txt").write_text(text)
    write_edf(tmp_path / "a.edf", {"Cz": (range(20000)), "Pz": range(20000)})
    assert runs(table_of(recordings_at(tmp_path))) == [("interictal", 0, 150), ("preictal", 150, 200)]


@pytest.mark.parametrize("name", ["by_seizure", "chronological"])
def test_whole_seizures_are_held_out(name):
    table = table_of(patient(200, 400, 600, 800))
    folds = make_folds(table, Split(name), 0)
    seizures = [[set(table["seizure"][rows]) for rows in (f.train, f.validation, f.test)] for f in folds]
    assert [test for *_, test in seizures] == [{200}, {400}, {600}, {800}][2 * (name == "chronological") :]
    assert all(sum(map(len, own)) == len(set.union(*own)) for own in seizures)
    if name == "chronological":
        assert seizures == [[{200}, {400}, {600}], [{200, 400}, {600}, {800}]]


@pytest.mark.parametrize(
    ("recordings", "message"),
    [
        (patient(), "has no seizure"),
        (patient(20), "no lead seizure"),
        (patient(70, seconds=100), "no inter-ictal time"),
        (patient(200, 400), "has 2 seizure.* needs 3"),
        ([*patient(200), as_recording(make_raw(), "b")], "not known when a, b started"),
        ([as_recording(make_raw(seed=i), name, start="2020-01-01") for i, name in enumerate("ab")], "starts before"),
    ],
)
def test_what_is_missing_is_named(recordings, message):
    with pytest.raises(InputError, match=message):
        make_folds(table_of(recordings), Split(), 0)
