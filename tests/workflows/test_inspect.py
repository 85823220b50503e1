import json
import shlex

import pytest

from eegdl.cli import main
from tests.helpers import make_raw, metrics_of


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


def test_inspect_refuses_a_wrong_path(tmp_path, capsys):
    assert main(["inspect", str(tmp_path / "nothing")]) == 2
    assert "nothing does not exist" in capsys.readouterr().err
