import mne
import numpy as np
import pytest

from eegdl import InputError
from eegdl.data import transforms
from eegdl.data.labels import Labeller
from eegdl.data.placing import Window
from eegdl.data.windowing import cut_windows
from eegdl.datasets.simulators import simulate_speller
from eegdl.io.arrays import from_mne_epochs
from tests.helpers import as_recording, make_raw

WINDOW = Window(-0.1, 0.5, margin=0.2)
PAIR = [(2, "Target"), (4, "non-target")]


def cut(raw, window=WINDOW, columns=None, **labels):
    return cut_windows([as_recording(raw, **columns or {})], window, Labeller(**labels))


def test_a_window_holds_the_samples_around_its_event_in_microvolts():
    raw = make_raw(PAIR)
    expected = 1e6 * raw.get_data()[:, 170:270]
    windows = cut(raw.apply_function(lambda x: x + 0.06))
    np.testing.assert_allclose(windows.x[0], expected - expected.mean(1, keepdims=True), atol=1e-5)
    assert windows.table.loc[0, ["onset", "start", "stop", "label"]].tolist() == [2.0, 170, 270, "target"]
    assert windows.signal.times[30] == pytest.approx(0)
    assert windows.classes == ("nontarget", "target")


def test_no_window_spans_a_gap_and_those_lost_are_counted(caplog):
    raw = make_raw([(t, "target") for t in (0.05, 0.15, 5, 9.4, 9.9, 15, 19.8)] + [(10, "BAD boundary")])
    raw[0, 1520] = np.nan
    windows = cut(raw)
    assert windows.table[["onset", "start", "stop"]].to_numpy().tolist() == [
        [0.15, 0, 85],
        [5, 470, 570],
        [9.4, 910, 1000],
    ]
    np.testing.assert_array_equal(windows.x[0][:, 14::-1], windows.x[0][:, 16:31])
    assert "4 target" in caplog.text


def test_markers_are_named_in_short_and_the_positive_class_comes_last():
    raw = make_raw([(2, "Stimulus/S  1"), (4, "Stimulus/S 11"), (6, "Response/R  1"), (8, "Stimulus/S  2")])
    windows = cut_windows([as_recording(raw)], WINDOW, Labeller({1: "a", "S11": "b"}), positive="a")
    assert (list(windows.table["label"]), windows.classes) == (["a", "b"], ("b", "a"))


@pytest.mark.parametrize(
    ("markers", "columns", "labels"),
    [
        (["Stimulus/S  6", "Stimulus/S 16", "Response/R  1"], {"target": "6"}, ["target", "nontarget"]),
        (["ABCDEF", "AGMSY5", "#end"], {"target": "M"}, ["nontarget", "target"]),
        (["#TgtM_RC01_SOA63", "MNOPQR", "56789_"], {}, ["target", "nontarget"]),
    ],
)
def test_a_target_that_differs_by_recording(markers, columns, labels):
    raw = make_raw(list(zip([2, 4, 6], markers, strict=True)))
    assert list(cut(raw, columns=columns).table["label"]) == labels


def test_a_digit_is_not_found_inside_a_longer_code():
    with pytest.raises(InputError, match="No stimulus shows its target"):
        cut(make_raw([(2, "101"), (4, "202")]), columns={"target": "1"})


def test_sliding_windows_take_the_label_of_their_recording_or_annotation():
    raw = make_raw([(1, 5, "T1"), (10, 2.5, "T2"), (15, 1, "T2")])
    by_recording = cut(raw, Window(0, 8, 1, step=4), columns={"sex": "F"}, label="Sex").table
    assert (list(by_recording["onset"]), set(by_recording["label"])) == ([0, 4, 8, 12], {"F"})
    by_annotation = cut(raw, Window(0, 2, step=1.5), events={"T1": "fists", "T2": "feet"}).table
    assert by_annotation[["onset", "label"]].to_numpy().tolist() == [
        [1, "fists"],
        [2.5, "fists"],
        [4, "fists"],
        [10, "feet"],
    ]


def test_channels_are_matched_by_name(caplog):
    first, second = make_raw(PAIR), make_raw(PAIR, channels=["Oz", "Pz", "Cz"], seed=1)
    windows = cut_windows([as_recording(first), as_recording(second, "b")], WINDOW, Labeller())
    assert windows.signal.channels == ("Cz", "Pz")
    np.testing.assert_array_equal(windows.x[2:], cut(second).x[:][:, [2, 1]])
    assert "left out: Oz" in caplog.text


def test_a_copy_of_a_recording_is_refused():
    with pytest.raises(InputError, match="b is a copy of a"):
        cut_windows([as_recording(make_raw(PAIR)), as_recording(make_raw(PAIR), "b")], WINDOW, Labeller())


@pytest.mark.parametrize(("rate", "target"), [(250, None), (2048, None), (100, 128)])
def test_other_rates_are_resampled_in_step_with_the_event_and_read_nothing_outside_their_span(rate, target, caplog):
    def wave(sfreq):
        raw = make_raw(PAIR, sfreq=sfreq)
        raw[:, :] = 1e-5 * np.sin(2 * np.pi * 5 * raw.times + 1)
        return raw

    def both(other):
        return cut_windows([as_recording(wave(128)), as_recording(other, "b")], WINDOW, Labeller(), sfreq=target)

    other = wave(rate)
    windows = both(other)
    np.testing.assert_allclose(windows.x[2:], windows.x[:2], atol=0.03)
    assert f"Recordings at {rate} Hz are resampled to 128 Hz" in caplog.text
    start, stop = windows.table.loc[2, ["start", "stop"]]
    other[:, start - 20 : start] = other[:, stop : stop + 20] = 1e-3
    np.testing.assert_allclose(both(other).x[2], windows.x[2], atol=1e-4)


def test_overlapping_mne_epochs_keep_their_places_and_so_are_kept_apart():
    raw = make_raw([(2, "a"), (2.3, "b"), (9, "a")])
    epochs = mne.Epochs(raw, tmin=-0.1, tmax=0.49, baseline=None, verbose="error")
    windows = cut(from_mne_epochs([epochs]), Window(-0.1, 0.5))
    assert windows.table[["onset", "start", "stop", "label"]].to_numpy().tolist() == [
        [2, 190, 250, "a"],
        [2.3, 220, 280, "b"],
        [9, 890, 950, "a"],
    ]
    np.testing.assert_allclose(
        windows.x[:], 1e6 * epochs.apply_baseline((None, None), verbose="error").get_data(), atol=1e-4
    )
    with pytest.raises(InputError, match="inside its epoch"):
        cut(from_mne_epochs([epochs]), Window(0.5, 1.0))


def test_artefacts_are_flagged_and_counted_but_drift_and_mains_are_not(caplog):
    raw = make_raw([(t, "target") for t in (2, 5, 8, 11)] + [(11.2, 0.1, "BAD_muscle")], sfreq=250)
    raw[0, :] = raw.get_data()[0] + 4e-4 * np.exp(-(((raw.times - 5.2) / 0.06) ** 2))
    raw[1, :] = raw.get_data()[1] + 3e-4 * raw.times + 1e-4 * np.sin(2 * np.pi * 60 * raw.times)
    windows = transforms.flag_artefacts(cut(raw, Window(0, 0.5, 0.5)), 100)
    assert list(windows.table["artefact"]) == [False, True, False, True]
    assert len(transforms.report_artefacts(windows, drop=False)) == 4
    assert "2 of 4 windows (2 target) are left out of training, but still tested on" in caplog.text


def test_isolation_drops_what_overlaps_a_target():
    markers = [
        (2, "target"),
        (2.5, "nontarget"),
        (2.6, "nontarget"),
        (2.7, "nontarget"),
        (8, "target"),
        (8.3, "target"),
    ]
    assert list(transforms.isolate(cut(make_raw(markers))).table["onset"]) == [2, 2.6, 2.7]


@pytest.mark.parametrize(("count", "ratio"), [(4, 1.0), ("all", 5**0.5)])
def test_equal_counts_give_equal_noise_and_the_span_covers_the_members(count, ratio):
    markers = [(1 + i, "nontarget" if i % 6 else "target") for i in range(240)]
    windows = cut(make_raw(markers, seconds=250, channels=list("abcdefgh")))
    averaged = transforms.average(windows, count, seed=0)
    noise = [averaged.x[averaged.y == i].std() for i in (0, 1)]
    assert noise[1] / noise[0] == pytest.approx(ratio, rel=0.08)
    for x, row in zip(averaged.x, averaged.table.itertuples(), strict=True):
        weights = np.linalg.lstsq(windows.x[:].reshape(240, -1).T, x.ravel())[0]
        members = windows.table[weights > 1e-3]
        assert set(members["label"]) == {row.label}
        assert row.start <= members["start"].min() < members["stop"].max() <= row.stop


def test_the_simulated_speller_has_its_p300_mains_and_falling_spectrum():
    recordings = simulate_speller(subjects=2, text="AB", repetitions=20)
    windows = cut_windows(recordings, Window(0, 0.8, 0.2), Labeller())
    assert windows.y.mean() == pytest.approx(1 / 6)
    pz = windows.x[:][:, windows.signal.channels.index("Pz")]
    difference = pz[windows.y == 1].mean(0) - pz[windows.y == 0].mean(0)
    assert 0.28 < windows.signal.times[difference.argmax()] < 0.42
    spectrum = recordings[0].read().compute_psd(n_fft=256, verbose="error").get_data(picks="Cz")[0]
    assert spectrum[4] > 3 * spectrum[32]
    assert spectrum[50] > 3 * spectrum[45]
