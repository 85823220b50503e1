import json
import struct

import pandas as pd
import pytest
from wandb.proto.wandb_internal_pb2 import Record

from eegdl.training import DecoderModule
from tests.helpers import SMALL, aucs_of

QUICK = (*SMALL, "trainer.max_epochs=3", "baselines=lda")


def records(run):
    """The records of an offline run's log, by kind: LevelDB's log format after a header of 7 bytes."""
    (file,) = run.glob("wandb/offline-run-*/*.wandb")
    data, at, pending, found = file.read_bytes(), 7, b"", {}
    while at + 7 <= len(data):
        if -at % 32768 in range(1, 7):
            at += -at % 32768
            continue
        _, length, part = struct.unpack_from("<IHB", data, at)
        pending, at = pending + data[at + 7 : at + 7 + length], at + 7 + length
        if part in (1, 4):
            record, pending = Record.FromString(pending), b""
            kind = record.WhichOneof("record_type")
            found.setdefault(kind, []).append(getattr(record, kind))
    return found


def as_dict(items):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}


@pytest.mark.slow
def test_wandb_gets_the_config_curves_table_and_model(train):
    run = train(*QUICK, logger="wandb")
    log = records(run)
    assert as_dict(log["run"][0].config.update)["trainer"]["max_epochs"] == 3
    rows = [as_dict(row.item) for row in log["history"]]
    for name in ("fold0", "fold1", "final"):
        assert [row[f"{name}/epoch"] for row in rows if f"{name}/val_loss" in row] == [1, 2, 3]
    assert rows[-1]["test/auc"] == aucs_of(run)["xdawn_bank"]
    (table,) = run.glob("wandb/offline-run-*/files/media/table/*.json")
    assert {row[0]: row[1] for row in json.loads(table.read_text())["data"]} == aucs_of(run)
    (model,) = [artifact for artifact in log["artifact"] if artifact.type == "model"]
    assert [entry.size for entry in model.manifest.contents] == [(run / "model.ckpt").stat().st_size]
    assert log["exit"][0].exit_code == 0
    assert [row["final/lr"] for row in rows if "final/lr" in row] == [0.001] * 3
    media = next(run.glob("wandb/offline-run-*/files/media"))
    assert {"ROC", "Training curves"} <= {file.name.partition("_")[0] for file in media.glob("images/figures/*.png")}
    (page,) = media.glob("html/*.html")
    assert page.read_text() == (run / "report.html").read_text()


@pytest.mark.slow
def test_a_failed_run_is_marked_failed_and_has_its_curves_so_far(train, tmp_path, monkeypatch):
    monkeypatch.setattr(DecoderModule, "on_train_epoch_start", lambda self: 1 / (2 - self.current_epoch))
    with pytest.raises(ZeroDivisionError):
        train(*QUICK, logger="wandb")
    log = records(tmp_path / "run")
    assert [as_dict(row.item)["fold0/epoch"] for row in log["history"]] == [1, 2]
    assert log["exit"][0].exit_code == 1
    assert "ZeroDivisionError" in (tmp_path / "run/FAILED.txt").read_text()


@pytest.mark.slow
def test_online_without_an_account_logs_offline_and_says_what_to_do(train, capsys):
    run = train(*QUICK, "logger.mode=online", logger="wandb")
    assert "wandb login" in capsys.readouterr().out
    assert records(run)["exit"][0].exit_code == 0


@pytest.mark.slow
def test_csv_logs_the_curves_and_leaves_wandb_out(train):
    run = train(*QUICK)
    curves = pd.read_csv(run / "logs/metrics.csv")
    assert curves[["fold", "epoch"]].to_numpy().tolist() == [
        [fold, epoch] for fold in (0, 1, -1) for epoch in (1, 2, 3)
    ]
    assert not (run / "wandb").exists()
