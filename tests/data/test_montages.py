"""Recordings with different channels, and data sets with different everything, as one set of windows."""

import numpy as np
import pytest

from eegdl import InputError, load_windows
from eegdl.data.splits import Split, make_folds
from eegdl.io.health import health_of
from tests.caps import CAPS, imagery, write_people

EVENTS = {"left": "left", "right": "right"}


def windows_of(source, experiment="motor_imagery", **settings):
    return load_windows(source, experiment, **{"events": EVENTS, **settings})


def test_with_any_channels_each_recording_keeps_its_own_and_the_rest_are_flat():
    people = {cap: imagery(cap, seed, trials=4) for seed, cap in enumerate(CAPS)}
    windows = windows_of(people, "motor_imagery_any")
    for cap, raw in people.items():
        x = windows.x[np.flatnonzero(windows.table["subject"] == cap)]
        own = [windows.signal.channels.index(name) for name in CAPS[cap]]
        np.testing.assert_allclose(x[:, own], windows_of(raw, "motor_imagery_any").x[:], atol=1e-4)
        assert not np.delete(x, own, 1).any()


def marked_bad(raw):
    raw.info["bads"] = ["Cz"]
    return raw.apply_function(lambda x: 30 * x[::-1], "Cz")


SPOILED = {
    "bad": marked_bad,
    "missing": lambda raw: raw.drop_channels("Cz"),
    "flat": lambda raw: raw.apply_function(lambda x: 0 * x, "Cz"),
    "nan": lambda raw: raw.apply_function(lambda x: np.nan * x, "Cz"),
}


@pytest.mark.parametrize("spoil", SPOILED.values(), ids=SPOILED)
def test_one_recordings_bad_channel_is_interpolated_and_the_others_keep_theirs(spoil):
    channels = [*CAPS["wide"], "C1", "C2", "FCz", "CPz"]
    people = {name: imagery(channels, seed, trials=4) for seed, name in enumerate("abc")}
    whole = windows_of(people).x[:]
    mended = windows_of({**people, "c": spoil(people["c"].copy())}, bad_channels="interpolate")
    cz = channels.index("Cz")
    assert mended.signal.channels == tuple(channels)
    np.testing.assert_allclose(mended.x[:8], whole[:8], atol=1e-4)
    np.testing.assert_allclose(np.delete(mended.x[8:], cz, 1), np.delete(whole[8:], cz, 1), atol=1e-4)
    assert np.corrcoef(mended.x[8:][:, cz].ravel(), whole[8:, cz].ravel())[0, 1] > 0.9
    assert any("Interpolated" in note and "Cz" in note for note in map(str, mended.origin.notes))


def test_a_model_of_fixed_channels_gets_them_all_by_interpolation():
    people = {cap: imagery(cap, seed, trials=4) for seed, cap in enumerate(["crown", "strip"])}
    windows = windows_of(people, "p300", channels="any")
    assert windows.signal.channels == (*CAPS["crown"], *CAPS["strip"])
    assert windows.x[:].std(-1).min() > 1


def test_channels_with_no_place_are_refused_by_their_recordings_name():
    numbered = imagery("strip").rename_channels(lambda name: f"ch{CAPS['strip'].index(name) + 1}")
    with pytest.raises(InputError, match=r"bob.*ch1.*not known.*ch_names"):
        windows_of({"ann": imagery("crown"), "bob": numbered}, "motor_imagery_any")


@pytest.mark.parametrize(("gain", "noisy"), [(3, []), (20, ["P3"])])
def test_a_channel_that_is_far_noisier_than_the_rest_is_named(gain, noisy):
    health = health_of(imagery("wide").apply_function(lambda x: gain * x, "P3"))
    assert health.noisy == noisy
    assert any("noisier" in warning and "P3" in warning for warning in health.warnings()) == bool(noisy)


@pytest.fixture
def sources(tmp_path):
    """Two data sets whose subjects have the same names. One is a table in millivolts, which states no rate."""
    (tmp_path / "tables").mkdir()
    raw = imagery("strip", 7, trials=6, sfreq=125.0)
    markers = np.zeros(len(raw))
    markers[raw.time_as_index(raw.annotations.onset)] = 7 + (raw.annotations.description == "right")
    rows = np.column_stack([1e3 * raw.get_data().T, markers])
    header = ",".join([*raw.ch_names, "marker"])
    np.savetxt(tmp_path / "tables/sub-0.csv", rows, delimiter=",", header=header, comments="")
    tables = {"path": tmp_path / "tables", "events": {7: "left", 8: "right"}, "read": {"sfreq": 125, "unit": "mV"}}
    return {"lab": {"path": write_people(tmp_path / "lab", "crown", trials=4)}, "home": tables}, raw


def test_each_source_is_read_with_its_own_markers_unit_and_rate(sources):
    settings, raw = sources
    windows = windows_of(None, "motor_imagery_any", sources=settings)
    assert windows.table["subject"].unique().tolist() == ["lab/sub-0", "lab/sub-1", "home/sub-0"]
    assert windows.signal.sfreq == 100
    home = windows.take(windows.table["source"] == "home")
    alone = windows_of(raw, "motor_imagery_any", sfreq=100)
    np.testing.assert_allclose(home.x[:][:, -5:], alone.x[:], atol=1e-3)
    assert home.table["label"].tolist() == raw.annotations.description.tolist()


def test_by_source_holds_each_data_set_out_whole(sources):
    table = windows_of(None, "motor_imagery_any", sources=sources[0]).table
    folds = make_folds(table, Split("by_source", validation=0), 0)
    sides = [(set(table["source"].iloc[fold.seen]), set(table["source"].iloc[fold.test])) for fold in folds]
    assert sorted(map(str, sides)) == ["({'home'}, {'lab'})", "({'lab'}, {'home'})"]
    assert sum(len(fold.test) for fold in folds) == len(table)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"path": None}, r"data\.sources\.lab needs a path"),
        ({"path": "nowhere"}, "nowhere"),
        ({"tmax": 2}, r"data\.sources\.lab.*tmax"),
        ({"events": {"up": "left", "down": "right"}}, "lab"),
    ],
)
def test_a_wrong_source_is_named(sources, change, message):
    settings = sources[0] | {"lab": sources[0]["lab"] | change}
    with pytest.raises(InputError, match=message):
        windows_of(None, "motor_imagery_any", sources=settings)


def test_by_source_needs_sources():
    with pytest.raises(InputError, match="needs several data sets"):
        make_folds(windows_of(imagery("strip")).table, Split("by_source"), 0)
