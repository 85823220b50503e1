"""``eegdl compare``: the models of finished runs side by side, as tables and a report."""

from collections.abc import Sequence
from pathlib import Path

from eegdl.api.comparison import compare
from eegdl.commands.terminal import show_results
from eegdl.errors import check_new_folder
from eegdl.notes import noting
from eegdl.report.comparison import score_section


def run(runs: Sequence[str | Path], out: str | Path, metric: str | None = None) -> None:
    check_new_folder(Path(out).expanduser())
    with noting():
        comparison = compare(list(runs), metric)
    show_results(comparison.write(out), [score_section(comparison.scores, comparison.differences)])
