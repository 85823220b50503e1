"""Seizure lists that do not agree with their files, and the layouts of the public corpora."""

import json
import logging

import pytest

from eegdl import InputError
from eegdl.data.placing import Window
from eegdl.data.recordings import recordings_at
from eegdl.data.seizures import Periods, SeizureLabeller
from eegdl.data.windowing import cut_windows
from eegdl.io import read_recording, read_seizures
from tests.helpers import events
from tests.io.writers import noise, write_signals

SEIZURE_AT_20 = [(0, "background"), (2000, "seizure"), (3200, "background")]


def record(path, seed=0, start="00.00.00", names=("Fp1-F7", "F7-T7")):
    return write_signals(path, dict(zip(names, noise(2, 4000, seed=seed), strict=True)), 40, start=start)


def entry(name, hour, start_hour=None):
    return (
        f"File name: {name}\nRegistration start time: {start_hour or hour}.00.00\nRegistration end time: {hour}.00.40\n"
        f"Seizure start time: {hour}.00.20\nSeizure end time: {hour}.00.32\n\n"
    )


def detection_table(path, **periods):
    labeller = SeizureLabeller(periods=Periods("detection", **periods))
    return cut_windows(recordings_at(path), Window(0, 2, 0, 2), labeller).table


@pytest.mark.parametrize(
    ("listed", "header"),
    [("PNO6-1.edf", "00.00.00"), ("PN06.edf", "00.00.00"), ("PN06-.edf", "00.00.00"), ("first.edf", "11.00.00")],
)
def test_a_misspelled_file_is_found_by_its_name_or_its_start(tmp_path, caplog, listed, header):
    record(tmp_path / "PN06/PN06-1.edf", start=header)
    record(tmp_path / "PN06/PN06-2.edf", 1, "12.00.00")
    (tmp_path / "PN06/Seizures-list-PN06.txt").write_text(entry(listed, 11) + entry("PN06-2.edf", 12))
    assert events(read_recording(tmp_path / "PN06/PN06-1.edf")) == SEIZURE_AT_20
    assert f"There is no {listed}, so that is taken to mean PN06-1.edf" in caplog.text
    table = detection_table(tmp_path / "PN06")
    assert (set(table["subject"]), table["seizure"].nunique()) == ({"PN06"}, 2)


def test_a_start_that_disagrees_with_the_header_and_the_files_length_gives_way(tmp_path, caplog):
    record(tmp_path / "a.edf", start="19.00.00")
    (tmp_path / "Seizures-list-X.txt").write_text(entry("a.edf", 19, start_hour=16))
    assert events(read_recording(tmp_path / "a.edf")) == SEIZURE_AT_20
    assert "start 10,800 s from when its header does, and the header's is used" in caplog.text


def test_every_listed_seizure_that_is_not_used_is_reported(tmp_path, caplog):
    for seed, name in enumerate("abc"):
        record(tmp_path / f"sub-1_{name}.edf", seed, f"1{seed}.00.00")
    rows = ["sub-1_a.edf,20,12", "sub-1_b.edf,20,0.5", "sub-1_c.edf,500,10", "gone.edf,1,5"]
    (tmp_path / "seizures.csv").write_text("\n".join(["file,onset,duration", *rows]))
    detection_table(tmp_path)
    assert "seizures in gone.edf are not used" in caplog.text
    assert "so these seizures of seizures.csv are not used: 500 s" in caplog.text
    assert "no whole window shows them: number 2, 3 of 3" in caplog.text
    detection_table(tmp_path / "*_a.edf")
    assert "seizures in sub-1_b.edf, sub-1_c.edf are not used" in caplog.text


def test_a_chb_mit_folder_is_one_patient_and_a_file_of_other_electrodes_does_not_end_the_run(tmp_path, caplog):
    summary = ""
    for i, name in enumerate(["chb12_06", "chb12_16+", "chb12_27"]):
        record(tmp_path / f"{name}.edf", i, f"1{i}.00.00", ("C4-CS2", "P4-CS2") if i == 2 else ("FP1-F7", "F7-T7"))
        summary += f"File Name: {name}.edf\nSeizure Start Time: 20 seconds\nSeizure End Time: 32 seconds\n"
    (tmp_path / "chb12-summary.txt").write_text(summary)
    table = detection_table(tmp_path)
    assert (set(table["subject"]), table["seizure"].nunique()) == ({"chb12"}, 2)
    assert "most recordings have: chb12_27.edf" in caplog.text
    assert "seizures in chb12_27.edf are not used" in caplog.text


@pytest.mark.parametrize(
    ("suffix", "text"),
    [
        (".csv_bi", "# version = csv_v1.0.0\n#\nchannel,start_time,stop_time,label,confidence\nTERM,20,32,seiz,1\n"),
        (".csv", "#\nchannel,start_time,stop_time,label,confidence\nA,0,20,bckg,1\nA,20,30,fnsz,1\nB,22,32,fnsz,1\n"),
        (".tse", "version = tse_v1.0.0\n\n0.0 20.0 bckg 1.0\n20.0 32.0 gnsz 1.0\n"),
    ],
)
def test_temples_labels_and_its_undated_files(tmp_path, caplog, suffix, text):
    for i in range(2):
        record(tmp_path / f"aaaa_s001_t00{i}.edf", i).with_suffix(suffix).write_text(text)
    assert events(read_recording(tmp_path / "aaaa_s001_t000.edf")) == SEIZURE_AT_20
    table = detection_table(tmp_path)
    assert (set(table["subject"]), table["seizure"].nunique()) == ({"aaaa"}, 2)
    assert "no dates of their own" in caplog.text


def test_szcores_seizures_are_in_a_column_of_their_own(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    (tmp_path / "dataset_description.json").write_text(json.dumps({"Name": "x", "BIDSVersion": "1.8.0"}))
    stem = "sub-01/ses-01/eeg/sub-01_ses-01_task-szMonitoring_run-0"
    for run, row in enumerate(["20.0\t12.0\tsz_foc_ia", "0.0\t40.0\tbckg"]):
        record(tmp_path / f"{stem}{run}_eeg.edf", run, f"1{run}.00.00")
        (tmp_path / f"{stem}{run}_events.tsv").write_text(f"onset\tduration\teventType\tconfidence\n{row}\tn/a\n")
    assert events(read_recording(tmp_path / f"{stem}0_eeg.edf")) == [(2000, "sz_foc_ia")]
    assert detection_table(tmp_path).query("label == 'seizure'")["onset"].tolist() == [20, 22, 24, 26, 28, 30]


def test_a_bad_cell_is_shown(tmp_path):
    (tmp_path / "a.csv").write_text("file,onset,duration\na.edf,#DIV/0!,12\n")
    with pytest.raises(InputError, match=r"line 2.*#DIV/0!"):
        read_seizures(tmp_path / "a.csv")
