"""A comparison of models over data sets: its table, in text and in LaTeX, and its page."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from eegdl.evaluation.pairing import LOWER_IS_BETTER
from eegdl.report.page import Page, Section, render_page
from eegdl.report.style import colour, panels, styled
from eegdl.report.verdict import LEVEL, difference_text, p_text
from eegdl.tasks import classification_scores, regression_scores

_TITLES = {**classification_scores.METRICS, **regression_scores.METRICS}
_CORRECTION = "The 95% intervals are each pair's own, and the p-values have Holm's correction."
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "²": "$^2$"}
_LATEX |= {"<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}", "]": "{]}"}
_MARKS = {"plain": ("{} *", "{} †"), "latex": (r"\textbf{{{}}}", r"{}$^\dagger$")}  # The best, and one that is worse.


def _best_of(scores: pd.DataFrame) -> str:
    """The model with the best score, given the scores of one data set."""
    sign = -1 if scores["metric"].iloc[0] in LOWER_IS_BETTER else 1
    return str(scores["model"].iloc[int((sign * scores["value"]).fillna(-np.inf).argmax())])


def _rivals(differences: pd.DataFrame, data: str, best: str) -> pd.DataFrame:
    """The best model less each other one, by the other's name."""
    own = differences[differences["data"] == data]
    turned = own.assign(a=own["b"], b=own["a"], difference=-own["difference"], low=-own["high"], high=-own["low"])
    both = pd.concat([own, turned])
    return both[both["a"] == best].set_index("b")


def _metric_words(scores: pd.DataFrame) -> str:
    return " or ".join(_TITLES[metric] for metric in scores["metric"].unique())


def _unit_words(scores: pd.DataFrame) -> str:
    return " or ".join(scores["over"].unique())


def score_texts(scores: pd.DataFrame, differences: pd.DataFrame, form: str = "plain") -> pd.DataFrame:
    """A row for each model and a column for each data set, with the mean of a model that is on all of several."""
    best_mark, worse_mark = _MARKS[form]
    table = pd.DataFrame(index=pd.Index(scores["model"].unique(), name="Model"))
    for data, own in scores.groupby("data", sort=False):
        best = _best_of(own)
        worse = _rivals(differences, data, best)["p"] < LEVEL
        marks = [best_mark if model == best else worse_mark if worse.get(model) else "{}" for model in own["model"]]
        cells = [mark.format(f"{value:.3f}") for mark, value in zip(marks, own["value"], strict=True)]
        table[data] = pd.Series(cells, own["model"].to_numpy()).where(own["value"].notna().to_numpy())
    if scores["data"].nunique() > 1 and scores["metric"].nunique() == 1:
        means = scores.pivot(index="model", columns="data", values="value").mean(axis=1, skipna=False)
        table["Mean"] = means.dropna().map("{:.3f}".format)
    return table.astype(object).fillna("n/a").reset_index()


def _legend(scores: pd.DataFrame, best: str, worse: str) -> str:
    seeds = sorted(scores["seeds"].unique())
    counted = (
        f"{seeds[0]} to {seeds[-1]} seeds" if len(seeds) > 1 else "1 seed" if seeds == [1] else f"{seeds[0]} seeds"
    )
    return (
        f"Held-out {_metric_words(scores)}, over {_unit_words(scores)} and {counted}. {best}: the best on a data set. "
        f"{worse}: worse than that, by a paired t-test at {LEVEL:g} with Holm's correction."
    )


def score_section(scores: pd.DataFrame, differences: pd.DataFrame) -> Section:
    return Section("Scores", _legend(scores, "*", "†"), table=score_texts(scores, differences))


def _escaped(text: str) -> str:
    return re.sub(r"[\\~^²<>|\[\]&%$#_{}]", lambda match: _LATEX.get(match[0], f"\\{match[0]}"), text)


def latex_table(scores: pd.DataFrame, differences: pd.DataFrame, simulated: Sequence[str]) -> str:
    table = score_texts(scores, differences, "latex")
    header = " & ".join(map(_escaped, table.columns))
    rows = [" & ".join([_escaped(model), *cells]) for model, *cells in table.itertuples(index=False)]
    caption = _escaped(_legend(scores, "Bold", "†") + (f" Simulated: {'; '.join(simulated)}." if simulated else ""))
    dagger = r"$\dagger$"
    lines = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{caption.replace('†', dagger)}}}",
        rf"\begin{{tabular}}{{{'l' * len(table.columns)}}}",
        r"\toprule",
        rf"{header} \\",
        r"\midrule",
        *(rf"{row} \\" for row in rows),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _verdicts(scores: pd.DataFrame, differences: pd.DataFrame, overall: pd.DataFrame) -> Iterator[str]:
    if scores["model"].nunique() < 2:
        return
    if scores["data"].nunique() > 1:
        wins = pd.Series([_best_of(own) for _, own in scores.groupby("data")]).value_counts()
        counts = ", ".join(f"{model} on {count}" for model, count in wins.items())
        yield f"Of {wins.sum()} data sets, the best is {counts}."
        if len(overall):
            shown = overall[overall["p"] < LEVEL]
            yield f"Over the data sets, {len(shown)} of {len(overall)} pairs of models are shown to differ."
        return
    best = _best_of(scores)
    rivals = _rivals(differences, scores["data"].iloc[0], best)
    yield f"The best is {best}."
    for rival, row in rivals.loc[rivals["difference"].abs().nsmallest(1).index].iterrows():
        yield f"Its difference to the next, {rival}, is {difference_text(row)}."


@styled
def _subject_section(scores: pd.DataFrame, subjects: pd.DataFrame) -> Section:
    models = list(scores["model"].unique())
    sets = scores.groupby("data", sort=False)
    figure, axes = panels(len(sets), 3, 0.9 + 0.22 * len(models), sharey=True)
    for ax, (data, own) in zip(axes, sets, strict=True):
        for row in own.itertuples():
            place = models.index(row.model)
            values = subjects.loc[(subjects["data"] == data) & (subjects["model"] == row.model), "value"]
            offsets = np.linspace(-0.25, 0.25, len(values) + 2)[1:-1]
            ax.scatter(values, place + offsets, s=10, color=colour(place), alpha=0.6, linewidths=0)
            ax.plot([row.low, row.high], [place, place], color="black", lw=0.8)
            ax.vlines(row.value, place - 0.35, place + 0.35, color="black")
        ax.set(title=data, xlabel=_TITLES[own["metric"].iloc[0]], ylim=(len(models) - 0.5, -0.5))
        ax.set_yticks(range(len(models)), models)
    caption = "A dot for each subject who has a score of their own. Black: the mean and its 95% interval."
    return Section("Each subject", caption, figure)


def _difference_table(differences: pd.DataFrame, **further: pd.Series) -> pd.DataFrame:
    cells = [
        f"{row.difference:+.3f}" + ("" if pd.isna(row.low) else f"\n{row.low:+.3f} to {row.high:+.3f}")
        for row in differences.itertuples()
    ]
    pairs = differences["a"] + "\nless " + differences["b"]
    return pd.DataFrame({"Models": pairs, "Difference": cells, "p": differences["p"].map(p_text), **further})


def comparison_page(
    scores: pd.DataFrame,
    differences: pd.DataFrame,
    overall: pd.DataFrame,
    subjects: pd.DataFrame,
    notes: Sequence[str],
    simulated: Sequence[str],
) -> Page:
    n_models, n_sets = scores["model"].nunique(), scores["data"].nunique()
    sections = [score_section(scores, differences), _subject_section(scores, subjects)]
    if len(overall):
        higher = overall["a_higher"].astype(str) + " of " + overall["data_sets"].astype(str)
        table = _difference_table(overall, Higher=higher)
        caption = f"Each data set counts once, and those that share recordings as one. {_CORRECTION}"
        sections.append(Section("Over the data sets", caption, table=table))
    for data, own in differences.groupby("data", sort=False):
        first = scores[scores["data"] == data].iloc[0]
        caption = f"In {_TITLES[first['metric']]}, paired over {first['units']} {first['over']}. {_CORRECTION}"
        sections.append(Section(f"Differences on {data}", caption, table=_difference_table(own)))
    title = (
        f"{n_models} model{'s' * (n_models > 1)} on {scores['data'].iloc[0] if n_sets == 1 else f'{n_sets} data sets'}"
    )
    summary = [" ".join(_verdicts(scores, differences, overall)), *notes]
    if simulated and len(simulated) < n_sets:
        summary.append(f"These data are simulated: {'; '.join(simulated)}.")
    return render_page(title, len(simulated) == n_sets, sections, [], "", list(filter(None, summary)))
