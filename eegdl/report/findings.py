"""What an analysis, or an addition to a training run, has found."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from eegdl.report.page import Section
from eegdl.runs.tables import write_csv


@dataclass(frozen=True)
class Findings:
    """Sections of the report, files by their names, and entries of ``metrics.json``.

    The first section's table goes to the terminal too. A file is a table, or a function that writes it.
    """

    sections: list[Section]
    files: Mapping[str, pd.DataFrame | Callable[[Path], None]] = field(default_factory=dict)
    metrics: dict[str, Any] = field(default_factory=dict)

    def write(self, folder: Path) -> None:
        for name, content in self.files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            if isinstance(content, pd.DataFrame):
                write_csv(folder / name, content)
            else:
                content(folder / name)
