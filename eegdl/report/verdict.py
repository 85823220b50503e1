"""What a run has found, in the few sentences that head its report."""

from collections.abc import Mapping

import pandas as pd

from eegdl.data.windows import Windows
from eegdl.evaluation.pairing import UnitScores, paired_tests
from eegdl.tasks.task import Score, Task

LEVEL = 0.05


def p_text(p: float) -> str:
    return "n/a" if pd.isna(p) else "< 0.001" if p < 0.001 else f"{p:.3f}" if p < 0.1 else f"{p:.2f}"


def difference_text(row: pd.Series) -> str:
    """A row of `paired_tests` in words."""
    if pd.isna(row["low"]):
        return f"{row['difference']:+.3f}"
    p = p_text(row["p"])
    interval = f"95% interval {row['low']:+.3f} to {row['high']:+.3f}"
    return f"{row['difference']:+.3f} ({interval}, corrected p {p if p.startswith('<') else f'= {p}'})"


def data_sentence(windows: Windows) -> str:
    table = windows.table
    signal = windows.signal
    return (
        f"{len(windows):,} windows ({windows.describe_labels()}) from {table['recording'].nunique():,} recording(s) of "
        f"{table['subject'].nunique():,} subject(s), with {len(signal.channels)} channel(s) at {signal.sfreq:g} Hz."
    )


def verdict_of(scores: Mapping[str, Mapping[str, Score]], by_unit: Mapping[str, UnitScores], task: Task) -> str:
    """The decoder, which is the first model, against chance and against the baseline with the best score."""
    decoder, *baselines = scores
    values = {name: scores[name][task.headline]["value"] for name in scores}
    own = scores[decoder][task.headline]
    if own["value"] is None:
        return f"The decoder is {decoder}. These windows give it no {task.headline_title}."
    interval = "" if own["low"] is None else f" (95% interval {own['low']:.2f} to {own['high']:.2f})"
    text = f"The decoder, {decoder}, scores {own['value']:.3f} in {task.headline_title}{interval}."
    text += f" Chance is {task.chance:g}."
    rivals = [name for name in baselines if values[name] is not None and name in by_unit]
    if not rivals:
        return text
    best = max(rivals, key=lambda name: values[name] or 0.0)
    units = by_unit[decoder]
    row = paired_tests({(decoder, name): units - by_unit[name] for name in rivals}).set_index("b").loc[best]
    gap = own["value"] - (values[best] or 0.0)
    place = "level with" if abs(gap) < 5e-4 else "ahead of" if gap > 0 else "behind"
    text += f" It is {place} the best baseline, {best}, which scores {values[best]:.3f}."
    if pd.isna(row["difference"]):
        return text
    text += f" Paired over {len(units.values):,} {units.units}, the difference is {difference_text(row)}"
    return text + ("." if row["p"] < LEVEL else ", so neither is shown to be better.")
