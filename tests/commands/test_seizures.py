"""A simulated patient whose pre-ictal period lasts five minutes."""

import mne
import numpy as np
import pandas as pd
import pytest

from eegdl.cli import main
from eegdl.client import Bundle
from eegdl.client.decisions import Decider
from eegdl.client.stream_buffer import Cutter
from eegdl.datasets.patient import simulate_patient
from tests.helpers import aucs_of, metrics_of

pytestmark = pytest.mark.slow

PATIENT = {"seizures": 6, "interval": 1800, "recorded": 1500, "preictal": 330, "sfreq": 128}
SHORT = [f"data.simulate.{name}={value}" for name, value in PATIENT.items()] + [
    *(f"data.seizures.{pair}" for pair in ("preictal=300", "horizon=30", "postictal=240", "lead=600")),
    "data.length=10",
    "data.simulate.drift=0.3",  # Five minutes are too few to average a stronger one out.
    "model.connectivity.bands=[[1.5,4],[4,10],[10,30],[30,70]]",
    "model.connectivity.n_surrogates=50",
]
QUICK = "experiment=seizure_prediction", "choose.MLP.hidden=[[8],[14,8]]", "choose.NuSVC.nu=[0.2,1.0]", *SHORT


def test_a_planted_shift_is_predicted_and_the_client_raises_the_same_alarms(train, tmp_path):
    run = train(*QUICK, "model.connectivity.measures=[plv]", "model.connectivity.bands=[[4,10],[30,70]]")
    for scores in metrics_of(run)["alarms"].values():
        assert scores["predicted"] >= 5
        assert scores["p"] < 0.01
    assert any("ends at 60.8 Hz" in note for note in metrics_of(run)["notes"])
    assert set(pd.read_csv(run / "chosen.csv")["model"]) == {"graphs", "nu_svm"}

    before, last = (
        recording.read() for recording in simulate_patient(**PATIENT)[1:3]
    )  # The pre-ictal period spans both.
    raw = mne.io.RawArray(np.hstack([before.get_data(), last.get_data()]), last.info, verbose="error")
    raw.save(file := tmp_path / "last_raw.fif", fmt="double")
    assert main(["export", str(run), "--out", f"{tmp_path}/bundle"]) == 0
    assert main(["predict", f"{tmp_path}/bundle", str(file), "--out", f"{tmp_path}/offline.csv"]) == 0
    offline, bundle = pd.read_csv(tmp_path / "offline.csv"), Bundle(tmp_path / "bundle")
    cutter, decider = Cutter(bundle.layout()), Decider(bundle)
    chunks = zip(np.array_split(1e6 * raw.get_data().T, 999), np.array_split(77 + raw.times, 999), strict=True)
    events = [event for chunk in chunks for cut in cutter.push(*chunk) for event in decider.decide(cut)]
    live = [event["time"] - 77 for event in events if event["type"] == "alarm"]
    assert live == pytest.approx(offline["onset"][offline["alarm"]].tolist())
    assert 700 - 330 < live[0] + 10 <= 700  # The seizure starts there.


@pytest.mark.exhaustive
def test_drift_alone_is_chance_though_a_random_split_looks_far_better(train, no_figures):
    run = train(
        *QUICK,
        "data.simulate.shift=0",
        "data.simulate.drift=2",
        "data.length=5",
        "baselines=none",
        "audit=true",
        "audit_permutations=0",
    )
    assert aucs_of(run)["graphs"] == pytest.approx(0.5, abs=0.2)
    assert metrics_of(run)["alarms"]["graphs"]["p"] > 0.05
    assert metrics_of(run)["audit"]["leaky"]["random_windows"]["graphs"] > aucs_of(run)["graphs"] + 0.2


def test_the_dynamics_point_at_the_onset_zone(tmp_path):
    few = "model.connectivity.measures=[plv]", "model.measures.measures=[efficiency,strength]"
    assert main(["analyze", "analysis=network_dynamics", *SHORT, *few, f"output_dir={tmp_path}"]) == 0
    theta = pd.read_csv(tmp_path / "period_tests.csv").query("feature == 'strength:plv:4-10Hz'")
    top = theta.nlargest(3, "rank_biserial")
    assert set(top["electrode"]) == {"F7", "T7", "P7"}
    assert top["p_seizures"].min() == 2 / 2**6
    zone = pd.read_csv(tmp_path / "zone_tests.csv").set_index(["feature", "period"])
    assert zone.loc[("strength:plv:4-10Hz", "change"), "rank_biserial"] == 1


def test_detection_on_real_clips_holding_out_whole_seizures(train, real_data, no_figures):
    clips = f"data.path={real_data}/seizure-clips", "data.label=folder", "+data.read.sfreq=256"
    run = train("experiment=seizure_detection", *clips, "baselines=none")
    assert metrics_of(run)["split"]["n_folds"] == 10
    assert aucs_of(run)["power_graphs"] >= 0.85
