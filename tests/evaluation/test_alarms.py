import numpy as np
import pandas as pd
import pytest

from eegdl.client.alarm import Alarm
from eegdl.evaluation.alarms import alarm_scores, first_tests, raise_alarms


def test_alarm_scores_of_a_case_worked_by_hand():
    # Minutes. The last six of each fold are pre-ictal, and the onset follows them by one.
    decisions = "..++++++......" + "..++.+", "+...+........." + "+....+"
    folds = [
        pd.DataFrame({"positive": [mark == "+" for mark in marks], "time": 60.0 * (100 * i + np.arange(20))}).assign(
            fold=i, seizure=60 * (100 * i + 21), true=np.arange(20) >= 14, model="m", repeat=0, subject="s"
        )
        for i, marks in enumerate(decisions)
    ]
    rule = {"step": 60, "span": 240, "level": 0.5, "refractory": 300}
    windows = raise_alarms(pd.concat(folds, ignore_index=True).assign(probability=0.5), rule)
    # Two of four minutes suffice: at 3, again once the refractory time is over at 8, and at 17.
    assert (windows["time"][windows["alarm"]] / 60).tolist() == [3, 8, 17]
    warning = (5 + 5 + 3) / 40
    assert alarm_scores(windows, 60, 60) == pytest.approx(
        {
            "seizures": 2,
            "predicted": 1,
            "sensitivity": 0.5,
            "false_alarms": 2,
            "interictal_hours": 28 / 60,
            "false_alarms_per_hour": 2 * 60 / 28,
            "time_in_warning": warning,
            "lead_minutes": 3,
            "p": 1 - (1 - warning) ** 2,
        }
    )


def test_a_gap_counts_as_negative():
    rule = Alarm(step=1, span=3, level=1, refractory=0)
    assert [rule.add(time, True) for time in (0, 1, 3, 4, 5.01)] == [False, False, False, False, True]


@pytest.mark.parametrize("step_back", [3, 5000])
def test_a_clock_that_steps_back_changes_no_alarm(step_back):
    def alarms(times):
        rule = Alarm(step=1, span=10, level=0.5, refractory=60)
        return [i for i, time in enumerate(times) if rule.add(time, i % 100 < 70)]

    times = np.arange(400.0)
    assert alarms(times - step_back * (times >= 30)) == alarms(times)
    assert alarms(times)[:3] == [4, 64, 124]


def test_a_seizure_counts_once_by_the_first_hold_out_and_seed_that_tests_on_it():
    def tested(repeat, fold, seizure, positive, minutes=range(10)):
        table = pd.DataFrame({"time": seizure - 600 + 60.0 * np.array(minutes), "true": np.array(minutes) >= 5})
        table["positive"] = table["true"] & positive
        return table.assign(model="m", subject="s", repeat=repeat, fold=fold, seizure=seizure)

    tests = [
        tested(0, 0, 1000, False),
        tested(0, 1, 1000, True),  # A second seed.
        tested(0, 0, 9000, False, minutes=range(5)),  # None of its pre-ictal time.
        tested(1, 0, 1000, True),
        tested(1, 0, 9000, True),
        tested(2, 0, 9000, False),
    ]
    windows = first_tests(pd.concat(tests, ignore_index=True).assign(probability=0.5))
    scores = alarm_scores(raise_alarms(windows, {"step": 60, "span": 120, "level": 1, "refractory": 600}), 60, 60)
    assert (scores["seizures"], scores["predicted"]) == (2, 1)
    assert scores["interictal_hours"] == pytest.approx(10 / 60)
