import json
import shlex

import numpy as np
import pytest

from eegdl.cli import main
from tests.helpers import eeg_like, make_raw, metrics_of


@pytest.mark.slow
def test_inspect_describes_a_file_and_its_command_trains(tmp_path, train, capsys):
    markers = [(1 + i, "tone, high" if i % 4 == 0 else "tone: low") for i in range(120)]
    raw = make_raw(markers, seconds=125, channels=["Cz", "Pz", "Oz", "VEOG"])
    raw[2, :] = 0
    raw.save(tmp_path / "my file_raw.fif", verbose="error")
    assert main(["inspect", str(tmp_path)]) == 0
    assert "Dead      Oz" in capsys.readouterr().out
    assert main(["inspect", str(tmp_path), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    (one,) = found["recordings"]
    assert (one["channels"], one["other_channels"], one["sfreq"], one["seconds"]) == (
        ["Cz", "Pz", "Oz"],
        ["VEOG"],
        100,
        125,
    )
    assert (one["markers"], round(one["amplitude"])) == ({"tone, high": 30, "tone: low": 90}, 10)
    run = train(*shlex.split(found["command"])[2:], "trainer.max_epochs=1")
    assert metrics_of(run)["data"]["windows"] == {"nontarget": 90, "target": 30}


@pytest.mark.parametrize(("seconds", "is_imagery"), [(1, False), (4, True)])
def test_long_epochs_get_the_experiment_for_rhythms(tmp_path, capsys, seconds, is_imagery):
    x = eeg_like(20, 3, 100 * seconds).numpy()
    np.savez(tmp_path / "a.npz", X=x, y=np.arange(20) % 2, sfreq=100, ch_names=["C3", "Cz", "C4"])
    assert main(["inspect", str(tmp_path), "--json"]) == 0
    assert ("experiment=motor_imagery" in json.loads(capsys.readouterr().out)["command"]) == is_imagery


def test_inspect_refuses_a_wrong_path(tmp_path, capsys):
    assert main(["inspect", str(tmp_path / "nothing")]) == 2
    assert "nothing does not exist" in capsys.readouterr().err
