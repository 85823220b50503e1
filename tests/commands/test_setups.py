"""Machines that are set up otherwise: clusters' nodes, Windows' consoles, and builds of torch that do not fit."""

import importlib
import os
import shlex
import subprocess
import sys

import mne
import pandas as pd
import pytest
import torch
from pytorch_lightning.loggers import CSVLogger

from eegdl import InputError, nn
from eegdl.commands import shell
from eegdl.nn import braindecode_models
from eegdl.training import devices
from eegdl.training.settings import Training
from tests.helpers import SMALL, make_raw, metrics_of
from tests.training.test_tracking import records

QUICK = "baselines=none", "trainer.max_epochs=2", "relevance=0"


def run(*words, without=(), **variables):
    environment = {name: value for name, value in os.environ.items() if not name.startswith(without)} | variables
    result = subprocess.run([sys.executable, *words], env=environment, capture_output=True, check=False)
    assert result.returncode == 0, result.stderr.decode(errors="replace")
    return result.stdout


@pytest.mark.slow
def test_a_run_in_a_slurm_task_with_a_read_only_home_and_a_japanese_code_page(tmp_path):
    markers = [(1 + i, ("target", "nontarget")[i % 2]) for i in range(60)]
    make_raw(markers, 63).save(tmp_path / "größe_raw.fif")
    (tmp_path / "home").touch()  # Not even root can write below a file.
    printed = run(
        *("-m", "eegdl", "train", f"data.path={tmp_path}/größe_raw.fif", *QUICK, "split.folds=2", "workers=2"),
        f"output_dir={tmp_path}/run",
        without=("WANDB_CACHE", "WANDB_CONFIG", "WANDB_DATA", "EEGDL_CACHE", "XDG_"),
        HOME=str(tmp_path / "home"),
        TMPDIR=str(tmp_path),
        SLURM_PROCID="1",
        PYTHONIOENCODING="cp932",
    ).decode("cp932")
    assert "gr\\xf6\\xdfe_raw.fif" in printed
    assert not any("logger failed" in note for note in metrics_of(tmp_path / "run")["notes"])
    log = records(tmp_path / "run")
    assert "model" in [artifact.type for artifact in log["artifact"]]
    assert len(log["history"]) > 4


@pytest.mark.slow
def test_a_task_of_any_rank_logs_its_own_run(train, monkeypatch, no_figures):
    monkeypatch.setattr("pytorch_lightning.utilities.rank_zero_only.rank", 3)
    monkeypatch.setattr("pytorch_lightning.Trainer.global_rank", 0)
    assert len(pd.read_csv(train(*SMALL, *QUICK, "workers=2") / "logs/metrics.csv")) >= 4


class FailingLogger(CSVLogger):
    def __init__(self, save_dir, step):
        def fail(*_, **__):
            raise ConnectionError("The server has gone")

        super().__init__(save_dir)
        setattr(self, step, fail)


@pytest.mark.slow
@pytest.mark.parametrize("step", ["log_hyperparams", "log_metrics", "save", "finalize"])
def test_no_logger_fails_a_run(train, capsys, no_figures, step):
    folder = train(*SMALL, *QUICK, f"+logger._target_={__name__}.FailingLogger", f"+logger.step={step}")
    assert metrics_of(folder)["models"]
    assert capsys.readouterr().out.count("The logger failed (ConnectionError: The server has gone)") == 1


@pytest.mark.parametrize("encoding", ["ascii", "cp932", "cp1251"])
def test_help_and_the_librarys_lines_print_in_any_code_page(encoding):
    code = "from eegdl.notes import say; say('0.7\u20130.8 \xb5V'); from eegdl.cli import main; main(['inspect', '-h'])"
    assert run("-c", code, PYTHONIOENCODING=encoding).decode(encoding).split()[0] in ("0.7-0.8", "0.7\u20130.8")


WORDS = ["plain=1.5", "data.events={1:a,2:b}", r"data.events={S\ \ 1:a}", r"data.path=C:\my data\x", "a&b [c]"]


def test_a_printed_command_has_quotes_that_both_cmd_and_a_posix_shell_take_off():
    line = shell.command_line(WORDS)
    assert "'" not in line
    assert line == " ".join([WORDS[0], *(f'"{word}"' for word in WORDS[1:])])
    words = [*WORDS, "$HOME", 'say "`x`"!', "ends\\", ""]
    printed = subprocess.run(f"printf '%s\\n' {shell.command_line(words)}", shell=True, capture_output=True, check=True)
    assert printed.stdout.decode().splitlines() == words
    assert shlex.split(line) == WORDS


def test_on_windows_quotes_and_backslashes_are_escaped_as_its_programs_expect(monkeypatch):
    words = ['a "b" c', "my folder\\", r"\\server\a b", "$x y"]
    monkeypatch.setattr(shell, "_IS_WINDOWS", True)
    assert shell.command_line(words) == subprocess.list2cmdline(words)


@pytest.mark.parametrize(
    ("capability", "architectures", "is_usable"),
    [
        ((6, 1), ["sm_75", "sm_80", "sm_90", "compute_90"], False),
        ((12, 0), ["sm_50", "sm_86", "sm_90", "sm_90a"], False),
        ((12, 0), ["sm_90", "compute_90"], True),
        ((8, 9), ["sm_75", "sm_86"], True),
        ((8, 0), ["sm_75", "sm_86"], False),
        ((9, 4), ["gfx90a", "gfx942"], True),
    ],
)
def test_a_gpu_is_chosen_only_if_torch_has_kernels_for_it(monkeypatch, caplog, capability, architectures, is_usable):
    answers = {"is_available": True, "current_device": 0, "get_device_name": "Card"}
    for name, answer in {**answers, "get_device_capability": capability, "get_arch_list": architectures}.items():
        monkeypatch.setattr(torch.cuda, name, lambda *_, answer=answer: answer)
    assert devices.device_for("auto").type == ("cuda" if is_usable else "cpu")
    if not is_usable:
        assert "The CPU is used, as torch" in caplog.text
        with pytest.raises(InputError, match=rf"no kernels for the GPU Card \(sm_{capability[0]}{capability[1]}\)"):
            Training(accelerator="cuda")


@pytest.mark.slow
def test_a_torchaudio_that_does_not_fit_torch_matters_only_where_it_is_used(tmp_path):
    (tmp_path / "torchaudio.py").write_text("raise RuntimeError('compiled with different CUDA versions')")
    code = """
import eegdl, eegdl.training
from eegdl import nn
signal = nn.Signal(['Cz'], 100, 50)
nn.Decoder(signal, 'ab', [nn.Butterworth(1, 20)], nn.MLP())
eegdl.recipe('p300')
try:
    nn.Resample(50).build(signal)
except eegdl.InputError as error:
    print(error)
"""
    printed = run("-c", code, PYTHONPATH=str(tmp_path)).decode()
    assert "Resample needs torchaudio, which cannot be imported: compiled with different CUDA versions" in printed
    assert "Install torch and torchaudio together" in printed


def test_a_montage_that_mne_lacks_is_not_taken_for_a_models_refusal(monkeypatch):
    def fail(name):
        raise ValueError(f"Invalid value {name}")

    importlib.import_module("braindecode.models")
    monkeypatch.setattr(mne.channels, "make_standard_montage", fail)
    with pytest.raises(ValueError, match="Invalid value colin27_1005"):
        braindecode_models.fitting_of("EEGNet", nn.Signal(["Cz", "POz", "F1"], 77, 128), 2, {}, prefers_channels=True)
