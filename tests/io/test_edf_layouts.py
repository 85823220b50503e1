"""EDF and BDF as devices write them: mixed rates, idle triggers, padding, and annotations in another file."""

import gzip

import edfio
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from eegdl import InputError
from eegdl.data.markers import annotations_of
from eegdl.data.recordings import load, recordings_at
from eegdl.data.store import Store
from eegdl.io import read_recording
from eegdl.io.discovery import find_recordings
from tests.helpers import events
from tests.io.writers import eeg_of, noise, pulses, write_signals

X = noise(2, 1000).round()
RATES = st.sampled_from([20, 50, 64, 125, 200])


@pytest.mark.slow
@settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    rates=st.tuples(RATES, RATES, st.sampled_from([1, 7, 500]), st.sampled_from([4, 16, 64, 512])),
    chunk=st.integers(150, 3000),
    suffix=st.sampled_from([".edf", ".bdf"]),
    trigger=st.sampled_from(["Marker", "Status"]),
)
def test_the_store_has_what_read_recording_has_for_any_rates_and_chunks(
    tmp_path_factory, rates, chunk, suffix, trigger
):
    cz, pz, ecg, marker = rates
    codes = pulses(8 * marker, {2 * marker: 1, 3 * marker: 2, 6 * marker: 1})
    signals = {"Cz": 4000 + noise(8 * cz), "Pz": noise(8 * pz, seed=1), "ECG": noise(8 * ecg, seed=2), trigger: codes}
    path = write_signals(tmp_path_factory.mktemp("mixed") / f"a{suffix}", signals, 8, {trigger: ""})
    raw = read_recording(path)
    sfreq = max(cz, pz)
    assert (raw.info["sfreq"], raw.n_times) == (sfreq, 8 * sfreq)
    assert events(raw) == [(2 * sfreq, "1"), (3 * sfreq, "2"), (6 * sfreq, "1")]
    fastest = "Cz" if cz >= pz else "Pz"
    np.testing.assert_allclose(1e6 * raw.get_data(fastest)[0], signals[fastest].round(), atol=1e-6)
    with pytest.MonkeyPatch.context() as patch:
        for module in ("data.recordings", "io.lazy", "io.codes"):
            patch.setattr(f"eegdl.{module}.CHUNK", chunk)
        stored = load(recordings_at(path)[0], Store(path.parent / "store"))
    assert stored.notes.equals(annotations_of(raw))
    difference = stored.samples[:].T - 1e6 * raw.get_data(stored.channels)
    assert np.ptp(difference, axis=1).max() < 1e-3  # The store takes a constant off each channel.


@pytest.mark.parametrize("rate", [25, 500])
def test_a_channel_at_another_rate_keeps_its_wave(tmp_path, rate):
    def wave(sfreq):
        return 9000 + 2000 * np.sin(2 * np.pi * 3 * np.arange(10 * sfreq) / sfreq)

    content = write_signals(tmp_path / "a.edf", {"Cz": X[0], "EOG": wave(rate)}, 10).read_bytes()
    (tmp_path / "a.edf.gz").write_bytes(gzip.compress(content))
    got = 1e6 * read_recording(tmp_path / "a.edf.gz").get_data("EOG")[0]
    np.testing.assert_allclose(got[50:-50], wave(100)[50:-50], atol=10)


@pytest.mark.parametrize("idle", [65280, 255])
def test_the_level_at_which_a_trigger_port_rests_is_no_marker(tmp_path, idle):
    status = idle - pulses(1000, {100: 1, 300: 2, 500: 1}, 5)
    raw = read_recording(write_signals(tmp_path / "a.bdf", {"Cz": X[0], "Status": status}, 10))
    assert events(raw) == [(100, str(idle - 1)), (300, str(idle - 2)), (500, str(idle - 1))]


def test_a_trigger_that_holds_states_keeps_them_all(tmp_path):
    status = np.repeat([1, 2, 1, 2, 1], [200, 100, 300, 100, 300])
    raw = read_recording(write_signals(tmp_path / "a.bdf", {"Cz": X[0], "Status": status}, 10))
    assert events(raw) == [(200, "2"), (300, "1"), (600, "2"), (700, "1")]


@pytest.mark.parametrize(
    ("promised", "options", "samples"), [(8, {}, 800), (8, {"partial": True}, 1000), (1, {}, 1000)]
)
def test_records_beyond_the_headers_count_are_padding_unless_it_was_never_written(
    tmp_path, caplog, promised, options, samples
):
    path = write_signals(tmp_path / "a.edf", {"Cz": X[0], "ECG": noise(3000)}, 10, records=promised)
    np.testing.assert_allclose(eeg_of(read_recording(path, **options))[1][0], X[0, :samples])
    assert ("has room for 10" in caplog.text) != bool(options)


def test_a_date_in_place_of_the_version(tmp_path):
    path = write_signals(tmp_path / "a.edf", {"AF3": X[0]}, 10, version="20160817")
    np.testing.assert_allclose(eeg_of(read_recording(path))[1], X[:1])


def test_a_recording_that_is_only_named_like_annotations_is_one(tmp_path):
    for name in ("a.edf", "a_events.edf"):
        write_signals(tmp_path / name, {"Cz": X[0]}, 10)
    assert len(find_recordings(tmp_path)) == 2


@pytest.mark.parametrize(
    ("name", "stages"), [("SC4001E0-PSG.edf", "SC4001EC-Hypnogram.edf"), ("SN1.edf", "SN1_sleepscoring.edf")]
)
def test_a_file_of_sleep_stages_annotates_its_own_recording(tmp_path, name, stages):
    notes = [edfio.EdfAnnotation(0, 4, "Sleep stage W"), edfio.EdfAnnotation(4, 90, "Sleep stage 1")]
    edfio.Edf([], annotations=notes).write(tmp_path / stages)
    other = name.replace("1", "11", 1).replace("40011", "4011")
    for file in (name, other):
        write_signals(tmp_path / file, {"EEG Fpz-Cz": X[0]}, 10)
    assert set(find_recordings(tmp_path)["recording"]) == {name, other}
    raw = read_recording(tmp_path / name)
    assert (events(raw), list(raw.annotations.duration)) == ([(0, "Sleep stage W"), (400, "Sleep stage 1")], [4, 6])
    assert not events(read_recording(tmp_path / other))
    with pytest.raises(InputError, match="annotations and no signal"):
        read_recording(tmp_path / stages)
