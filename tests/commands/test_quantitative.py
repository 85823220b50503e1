import numpy as np
import pandas as pd
import pytest

from eegdl.cli import main
from eegdl.io import read_recording
from eegdl.stats import tikhonov
from tests.helpers import events, make_raw

pytestmark = pytest.mark.slow


@pytest.fixture
def analyze(tmp_path):
    def run(name, *overrides):
        assert main(["analyze", f"analysis={name}", f"output_dir={tmp_path}/run", *overrides]) == 0
        return tmp_path / "run"

    return run


@pytest.mark.parametrize("kind", ["fif", "edf"])
def test_the_cleaned_recording_is_written_with_its_markers(analyze, tmp_path, kind):
    (raw := make_raw([(3, "go")], channels=["Cz", "Pz", "ECG"])).save(tmp_path / "a_raw.fif")
    run = analyze("tikhonov", f"data.path={tmp_path}/a_raw.fif", "analysis.alpha=2", f"analysis.write={kind}")
    cleaned, x = read_recording(*run.glob("cleaned/*")), raw.get_data()
    np.testing.assert_allclose(cleaned.get_data(), [*tikhonov(x[:2], 2), x[2]], atol=5e-9)
    assert events(cleaned) == [(300, "go")]


def test_band_powers_of_white_noise_go_with_the_widths(analyze, tmp_path):
    make_raw(seconds=200, sfreq=256).save(tmp_path / "a_raw.fif")
    powers = pd.read_csv(analyze("bands", f"data.path={tmp_path}/a_raw.fif") / "band_powers.csv")
    np.testing.assert_allclose(powers["power"], 100 * (powers["high"] - powers["low"]) / 128, rtol=0.12)


def test_the_planted_slopes_tell_the_groups_apart(analyze):
    run = analyze(
        "longitudinal", "data.channels=[Fz,C3,Cz,C4,Pz]", "data.simulate.seconds=24", "analysis.permutations=199"
    )
    fits = pd.read_csv(run / "fits.csv").query("channel == 'whole head'")
    assert fits.groupby("group")["beta1"].mean().tolist() == pytest.approx([0.5, -0.5], abs=0.15)
    assert fits.groupby("group")["cluster"].nunique().tolist() == [1, 1]
    assert pd.read_csv(run / "discrimination.csv")["p"][0] < 0.02
    assert (run / "report.html").read_text().count("image/gif") == 2


def test_the_planted_network_weights_differ_by_group(analyze):
    run = analyze("bayes_net", "analysis.permutations=199")
    inherited = pd.read_csv(run / "edges.csv").groupby(["group", "child"])["weight"].sum().groupby("group").mean()
    assert inherited.tolist() == pytest.approx([0.8, 0.3], abs=0.1)
    assert pd.read_csv(run / "group_test.csv")["p"][0] < 0.02


@pytest.mark.parametrize(
    ("name", "table", "settings"),
    [
        ("tikhonov", "tikhonov", ["analysis.write=null"]),
        ("bands", "band_powers", []),
        ("longitudinal", "fits", []),
        ("bayes_net", "nodes", ["analysis.structure=learned"]),
    ],
)
def test_the_analyses_run_on_real_people_by_sex(analyze, real_data, no_figures, name, table, settings):
    few = "data.channels=[F3,F4,C3,C4,O1]"
    found = pd.read_csv(
        analyze(name, f"data.path={real_data}/arithmetic", "data.label=sex", few, *settings) / f"{table}.csv"
    )
    assert len(found) == 12 if name == "tikhonov" else set(found["group"]) == {"F", "M"}
