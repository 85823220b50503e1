import pytest

from eegdl.cli import main
from eegdl.functional.kernels import cpu_distances


@pytest.mark.slow
def test_the_doctor_names_a_kernel_that_is_wrong_and_nothing_else(monkeypatch, capsys):
    forward = cpu_distances.forward
    monkeypatch.setattr(cpu_distances, "forward", lambda edges: 1.01 * forward(edges))
    assert main(["doctor", "--quick"]) == 2
    assert "Not in order: path length on cpu." in capsys.readouterr().err
