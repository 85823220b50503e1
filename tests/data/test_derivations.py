"""Bipolar and average-referenced channels from referential ones, in files and in a client."""

import itertools

import numpy as np
import pytest

from eegdl import InputError, load_windows
from eegdl.client.bundle import Model
from eegdl.client.chunks import Header
from eegdl.electrodes import places_of
from tests.helpers import make_raw
from tests.io.writers import write_signals

CHAINS = ["Fp1 F7 T7 P7 O1", "Fp1 F3 C3 P3 O1", "Fz Cz Pz", "Fp2 F4 C4 P4 O2", "Fp2 F8 T8 P8 O2"]
SITES = list(dict.fromkeys(" ".join(CHAINS).split()))
BANANA = [pair for chain in CHAINS for pair in itertools.pairwise(chain.split())]


def potentials(seed=0):
    return dict(zip(SITES, np.random.default_rng(seed).integers(-99, 99, (19, 400)).astype(float), strict=True))


def bipolar(x):
    return {f"{a}-{b}": x[a] - x[b] for a, b in BANANA}


def averaged(x):
    return {f"{site}-Avg": x[site] - np.mean(list(x.values()), 0) for site in x}


def centred(signals):
    x = np.array(list(signals.values()))
    return x - x.mean(1, keepdims=True)


MONTAGES = {
    "referential": lambda x: {f"EEG {site}-Ref": own + x["Cz"][::-1] for site, own in reversed(x.items())},
    "to the neck": lambda x: {f"{site.upper()}-CS2": own - x["Cz"][::-1] for site, own in x.items()},
    "with a zero": lambda x: {site.replace("O1", "01"): own for site, own in x.items()},
    "with ears and heart": lambda x: {**x, "A1": x["Cz"][::-1], "ECG": 9 * x["Pz"][::-1]},
    "the other way round": lambda x: {f"{b}-{a}": x[b] - x[a] for a, b in BANANA},
}


def windows_of(folder, **settings):
    return load_windows(folder, "spectral", label="folder", length=4, step=4, margin=0, **settings)


@pytest.mark.parametrize("interpolates", [False, True])
@pytest.mark.parametrize("montage", MONTAGES)
def test_the_double_banana_is_derived(tmp_path, caplog, montage, interpolates):
    write_signals(tmp_path / "a.edf", MONTAGES[montage](potentials()), 4)
    windows = windows_of(tmp_path, channels="bipolar", bad_channels="interpolate" if interpolates else "drop")
    assert windows.signal.channels == tuple(bipolar(potentials()))
    np.testing.assert_allclose(windows.x[0], centred(bipolar(potentials())), atol=1e-3)
    assert "Interpolated" not in caplog.text


@pytest.mark.parametrize("montage", list(MONTAGES)[:4])
def test_the_average_reference_is_that_of_all_the_scalps_electrodes(tmp_path, montage):
    write_signals(tmp_path / "a.edf", MONTAGES[montage](potentials()), 4)
    expected = centred(averaged(potentials()))
    np.testing.assert_allclose(windows_of(tmp_path, channels="average").x[0], expected, atol=1e-3)
    np.testing.assert_allclose(windows_of(tmp_path, channels=["t3-avg", "FP1-AVG"]).x[0], expected[[2, 0]], atol=1e-3)


@pytest.mark.parametrize("first", [0, 3])
def test_a_patients_few_referential_files_join_the_bipolar_ones(tmp_path, first):
    montages = [bipolar, bipolar, bipolar, MONTAGES["to the neck"], MONTAGES["with a zero"]]
    for i, montage in enumerate(np.roll(montages, -first)):
        write_signals(tmp_path / f"chb12_{i}.edf", montage(potentials(i)), 4)
    windows = windows_of(tmp_path)
    assert windows.signal.channels == tuple(bipolar(potentials()))
    np.testing.assert_allclose(windows.x[:], [centred(bipolar(potentials(i))) for i in range(5)], atol=1e-3)


def test_a_pair_whose_electrode_is_missing_is_named(tmp_path):
    write_signals(tmp_path / "a.edf", {site: own for site, own in potentials().items() if site != "Pz"}, 4)
    with pytest.raises(InputError, match=r"has no channel Cz-Pz\. It has"):
        windows_of(tmp_path, channels="bipolar")


def test_chains_that_are_not_joined_give_no_average(tmp_path):
    write_signals(tmp_path / "a.edf", bipolar(potentials()), 4)
    with pytest.raises(InputError, match="has no channel Fp1-Avg"):
        windows_of(tmp_path, channels="average")


def test_a_bad_electrode_is_left_out_of_the_average_and_is_never_taken_unaveraged():
    raw = make_raw([(0, 4, "a")], 4, channels=["Fz", "Cz", "Pz"])
    raw.info["bads"] = ["Pz"]
    settings = {"events": {"a": "a"}, "length": 4, "margin": 0}
    fz, cz, _ = 1e6 * raw.get_data()
    x = load_windows(raw, "spectral", channels=["Fz-Avg"], **settings).x[0]
    np.testing.assert_allclose(x, centred({"Fz": (fz - cz) / 2}), atol=1e-3)
    with pytest.raises(InputError, match="cannot give Pz-Avg"):
        load_windows(raw, "spectral", channels=["Fz-Avg", "Pz-Avg"], **settings)


class Taking(Model):
    def __init__(self, channels, **metadata):
        windows = {"sfreq": 100, "n_times": 400, "tmin": 0, "margins": [0, 0], "step": 4}
        super().__init__({"channels": channels, "classes": "ab", **windows, **metadata})

    def _run(self, windows):
        raise AssertionError("Only its input is looked at.")


def as_streamed(model, signals):
    layout, picks = model.windows_of(Header("eeg", 100, tuple(signals), *[("",) * len(signals)] * 2))
    x = model.checked(np.array(list(signals.values()))[picks], layout.channels, None)
    return x - x.mean(1, keepdims=True)


@pytest.mark.parametrize("montage", ["referential", "to the neck", "with ears and heart"])
@pytest.mark.parametrize("wanted", [bipolar, averaged])
def test_a_client_derives_the_same(montage, wanted):
    model = Taking(list(wanted(potentials())), averages=wanted is averaged)
    np.testing.assert_allclose(
        as_streamed(model, MONTAGES[montage](potentials())), centred(wanted(potentials())), atol=1e-9
    )


@pytest.mark.parametrize("channels", ["bipolar", "average"])
@pytest.mark.parametrize("sites", ["F7 F8 T7 C3 C4 T8 P7 P8", "Fp1 Fp2 O1 O2"])
def test_a_client_interpolates_from_a_small_headset_as_training_does(tmp_path, channels, sites):
    signals = {site: potentials()[site] for site in sites.split()}
    write_signals(tmp_path / "a.edf", signals, 4)
    windows = windows_of(tmp_path, channels=channels, bad_channels="interpolate")
    names = windows.signal.channels
    model = Taking(names, places=places_of(names, {}), averages=channels == "average")
    np.testing.assert_allclose(as_streamed(model, signals), windows.x[0], atol=1e-2)


def test_a_model_that_only_has_its_files_spelling_takes_those_channels_as_they_are():
    x = potentials()
    np.testing.assert_allclose(as_streamed(Taking(["Fp1-Avg", "F7-Avg"]), x), centred(x)[:2])


def test_a_client_names_the_pair_that_it_cannot_derive():
    signals = {site: own for site, own in potentials().items() if site != "Pz"}
    with pytest.raises(InputError, match=r"has no channel Cz-Pz\. It has"):
        as_streamed(Taking(list(bipolar(potentials()))), signals)
