"""The folder and the report of a command that trains nothing."""

from collections.abc import Sequence
from dataclasses import replace

from eegdl.commands.terminal import show_results
from eegdl.config import Config
from eegdl.config.stored import as_text, run_folder
from eegdl.report.findings import Findings
from eegdl.report.page import render_page


def publish(config: Config, title: str, simulated: bool, findings: Findings, notes: Sequence[str]) -> None:
    """Write the findings and their report into a new folder, and print their first table."""
    with run_folder(config) as folder:
        findings.write(folder)
        render_page(title, simulated, findings.sections, notes, as_text(config)).write(folder)
    show_results(folder, [replace(findings.sections[0], title=title)])
