"""Electrodes' places, and one channel's signal from the others'."""

import mne
import mne_bids
import numpy as np
import pytest

from eegdl import InputError, load_windows
from eegdl.client.places import interpolation
from eegdl.electrodes import place_of, places_of
from tests.caps import CAPS, imagery

EVENTS = {"left": "left", "right": "right"}


def matrix_of(wanted, known):
    return interpolation(places_of(wanted, {}), places_of(known, {}))


def test_the_splines_are_mnes():
    raw = imagery("wide", trials=2)
    directions = {name: 0.1 * np.array(place_of(name, {})[0]) for name in raw.ch_names}
    raw.set_montage(mne.channels.make_dig_montage(directions, coord_frame="head"))
    raw.info["bads"] = ["C3", "Pz"]
    good = [name for name in raw.ch_names if name not in raw.info["bads"]]
    got = matrix_of(["C3", "Pz"], good) @ raw.get_data(good)
    expected = raw.interpolate_bads(origin=(0, 0, 0), verbose="error").get_data(["C3", "Pz"])
    np.testing.assert_allclose(got, expected, atol=1e-3 * expected.std())


@pytest.mark.parametrize(
    ("wanted", "known", "expected"),
    [
        ("C3-P3", ["P3", "Cz", "C3"], [-1, 0, 1]),
        ("F3-P3", ["F3-C3", "C3-P3", "Fz-Cz"], [1, 1, 0]),
        ("T5", ["Cz", "P7"], [0, 1]),
    ],
)
def test_a_sum_of_known_channels_is_just_that(wanted, known, expected):
    np.testing.assert_allclose(matrix_of([wanted], known), [expected], atol=1e-9)


@pytest.mark.parametrize("name", ["ch1", "EEG 007", "C3-X9", "C3-Cz-C4"])
def test_a_place_is_never_made_up(name):
    with pytest.raises(InputError, match=f"place on the scalp of {name} is not known"):
        places_of(["Cz", name], {})


def with_own_names(count):
    """A cap whose channels are only numbered, and whose file has their positions."""
    sites = CAPS["wide"][-count:]
    raw = imagery(sites, trials=4).set_montage(mne.channels.make_standard_montage("colin27_1005"))
    return raw.rename_channels({site: f"E{i}" for i, site in enumerate(sites)}), sites


def through_fif(raw, folder):
    raw.save(folder / "a_raw.fif", verbose="error")
    return folder / "a_raw.fif"


def through_bids(raw, folder):
    path = mne_bids.BIDSPath(subject="1", task="imagery", root=folder, datatype="eeg")
    events = {"left": 1, "right": 2}
    mne_bids.write_raw_bids(raw, path, event_id=events, allow_preload=True, format="EDF", verbose="error")
    return folder


@pytest.mark.parametrize("count", [15, 9])
@pytest.mark.parametrize("source", [through_fif, through_bids, lambda raw, _: raw], ids=["fif", "bids", "memory"])
def test_positions_come_from_the_file_where_the_names_say_nothing(source, count, tmp_path):
    raw, sites = with_own_names(count)
    signal = load_windows(source(raw, tmp_path), "motor_imagery_any", events=EVENTS).signal
    stated, named = np.array(signal.places)[:, 0], np.array(places_of(sites, {}))[:, 0]
    assert (stated @ named.T).argmax(1).tolist() == list(range(count))
    assert np.linalg.norm(stated - named, axis=1).max() < 0.35  # From one site of the 10-10 system to the next.


def test_one_name_may_not_stand_for_two_places():
    caps = {"a": with_own_names(15)[0], "b": with_own_names(9)[0]}
    with pytest.raises(InputError, match="lies elsewhere"):
        load_windows(caps, "motor_imagery_any", events=EVENTS)
