"""How well the target is chosen among the stimuli."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.ticker import MaxNLocator

from eegdl.client.options import CONFIDENCE
from eegdl.evaluation.spelling import Paradigm, summarise
from eegdl.report.page import Section
from eegdl.report.style import colour, panels, styled

_MOST_ROWS = 60


@styled
def choice_sections(choices: pd.DataFrame, paradigm: Paradigm, models: Sequence[str], tested: str) -> list[Section]:
    summary = summarise(choices, paradigm)
    n_symbols = len(paradigm.symbols)
    trial = "trial" if "trial" in choices else "recording"
    figure, axes = panels(2, 2, 3.0)
    rows = []
    for i, name in enumerate(models):
        of_model = summary.loc[name]
        curve = of_model.drop(["all", "until sure"])
        early = of_model.loc["until sure"]
        for ax, key in zip(axes, ("accuracy", "bits_per_minute"), strict=True):
            ax.plot(curve.index.astype(int), curve[key], color=colour(i), lw=1.2 if i else 2.2, label=name)
            ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        cells = f"{early['accuracy']:.0%}", f"{early['seconds']:.1f}", f"{early['bits_per_minute']:.1f}"
        rows.append([name, f"{of_model.loc['all', 'accuracy']:.0%}", *cells])
    axes[0].axhline(1 / n_symbols, color="0.7", ls=":")
    axes[0].set(xlabel="Repetitions", ylabel="Share chosen right", ylim=(0, 1.03))
    axes[1].set(xlabel="Repetitions", ylabel="Bits per minute", ylim=(0, None))
    figure.legend(handles=axes[0].get_lines()[: len(models)], loc="outside right center")
    table = pd.DataFrame(rows, columns=["Model", "Right, all flashes", "Right, stopping early", "Seconds", "Bits/min"])
    caption = (
        f"One of {n_symbols} symbols for each {trial}, from its {tested} flashes. Early stopping ends at a "
        f"posterior of {CONFIDENCE}, with each model's evidence weighted by how true it was in the other {trial}s. "
        "The information transfer rate is Wolpaw's, with no pause between choices. Dotted: chance."
    )
    last = choices[(choices["model"] == models[0]) & (choices["repetitions"] == "all")]
    right = last["chosen"] == last["target"]
    by_trial = last.assign(
        posterior=last["posterior"].map("{:.3f}".format), right=right.map({True: "yes", False: "no"})
    )
    columns = list(dict.fromkeys(["recording", trial, "target", "chosen", "posterior", "right"]))
    by_trial = by_trial[columns].rename(columns=str.capitalize)
    more = f" The first {_MOST_ROWS} are shown, and choices.csv has all." if len(by_trial) > _MOST_ROWS else ""
    verdict = f"By {models[0]}, from all {tested} flashes: {right.sum()} of {len(right)} are right.{more}"
    return [
        Section("Choosing the target", caption, figure, table),
        Section(f"Each {trial}'s choice", verdict, table=by_trial.head(_MOST_ROWS)),
    ]
