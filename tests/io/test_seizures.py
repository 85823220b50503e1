import logging

import pytest

from eegdl import InputError
from eegdl.io import read_seizures

HOUR, DAY = 3600, 86400


@pytest.mark.parametrize(
    ("name", "count", "last"),
    [
        ("chb01-summary.txt", 7, DAY + 12 * HOUR + 34 * 60 + 22 + 1862),
        ("chb05-summary.txt", 5, DAY + 14 * HOUR + 23 * 60 + 17 + 2348),
        ("Seizures-list-PN00.txt", 5, DAY + 22 * HOUR + 37 * 60 + 8),
    ],
)
def test_the_public_lists(real_data, caplog, name, count, last):
    with caplog.at_level(logging.WARNING):
        seizures = read_seizures(real_data / "seizure-timings" / name)
    assert (len(seizures), seizures["time"].iloc[-1]) == (count, last)
    assert seizures["time"].is_monotonic_increasing
    assert ("Seizure 3 ends 1936 s after its recording PN00-3.edf" in caplog.text) == ("PN00" in name)


def test_times_of_day_pass_midnight(tmp_path):
    (path := tmp_path / "Seizures-list-X.txt").write_text(
        "File name: a.edf\nRegistration start time: 23.30.00\nRegistration end time: 01.00.00\n"
        "Seizure n 1\nStart time: 23.59.50\nEnd time: 00.00.20\n"
        "File name: b.edf\nRegistration start time: 1:30:00\nSeizure start time: 01.31.00\nSeizure end time: 01.31.05\n"
    )
    assert read_seizures(path).to_numpy().tolist() == [["a.edf", 1790, 30, DAY - 10], ["b.edf", 60, 5, DAY + 5460]]


def test_a_table_as_a_spreadsheet_saves_it(tmp_path):
    (path := tmp_path / "list.csv").write_text("File;Onset;End\r\nday 1\\a.edf;10,5;40\r\n", "utf-8-sig")
    assert read_seizures(path).iloc[0, :3].tolist() == ["a.edf", 10.5, 29.5]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("x-summary.txt", "File Name: a.edf\nSeizure Start Time: 5 seconds\n", "cut off"),
        ("x-summary.txt", "File Name: a\nSeizure Start Time: 5 seconds\nSeizure End Time: 4 seconds", "line 3"),
        ("x-summary.txt", "File Name: a.edf\nFile Start Time: noon\n", "no time of day"),
        ("x.csv", 'file,onset,end\na.edf,"1,200",1300\n', "may mark thousands"),
        ("x.csv", "file,onset,end\na.edf,1,2\nTotal,1,2\n", "line 3: 'Total' is not"),
        ("x.csv", "file,onset\na.edf,5\n", "needs the columns"),
        ("x.csv", "file,onset,end\na.edf,5,4\n", "line 2"),
    ],
)
def test_a_wrong_list_is_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        read_seizures(tmp_path / name)
