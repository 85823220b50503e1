"""How each patient's graph measures move on the way to a seizure."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from eegdl.commands.fixed_features import fixed_features
from eegdl.config import Config
from eegdl.config.data import windows_for_config
from eegdl.data.windows import Windows
from eegdl.electrodes import canonical
from eegdl.errors import InputError, listing
from eegdl.experiment.loading import recordings_of
from eegdl.io.health import dead_among
from eegdl.nn.examples import evenly
from eegdl.report.dynamics import course_sections, scalogram_section
from eegdl.report.findings import Findings
from eegdl.report.page import Section, formatted
from eegdl.stats.dynamics import period_tests, zone_tests


def _zone(names: Sequence[str], channels: Sequence[str]) -> list[str]:
    zone = [name if name in channels else canonical(name) for name in map(str, names)]
    if isinstance(names, str) or not set(zone) < set(channels):
        raise InputError(f"The onset zone is a list of some, not all, of {listing(channels)}. It cannot be {names}.")
    return zone


def _scalogram(subject: str, windows: Windows, table: pd.DataFrame) -> Section:
    sample = windows.x[evenly(table.index.to_numpy(), 12)]
    dead = dead_among(windows.signal.channels, np.median(sample.std(-1), 0))
    period = "ictal" if "ictal" in set(table["label"]) else "preictal"
    first_row = table[table["label"] == period].index[:1].to_numpy()
    return scalogram_section(subject, windows.x[first_row][0], windows.signal, dead, period)


def analyse(config: Config, onset_zone: Sequence[str] | None) -> Findings:
    windows = windows_for_config(config)
    if "time" not in windows.table:
        raise InputError(
            "network_dynamics needs whole recordings with their seizures. Use data=seizures, with no data.label."
        )
    stated = {
        recording.subject: recording.columns.get("onset_zone", "").replace(",", " ").split()
        for recording in recordings_of(windows.origin.data)
    }
    zones = {subject: _zone(onset_zone or names, windows.signal.channels) for subject, names in stated.items()}
    features = fixed_features(config, windows)
    periods = config["data"]["seizures"]
    period_tables = []
    zone_tables = []
    sections = []
    for subject, table in windows.table.groupby("subject", sort=False):
        missing = {"interictal", "preictal"} - set(table["label"])
        if missing:
            raise InputError(
                f"{subject} has no {listing(missing)} time. Add recordings, or shorten data.seizures.preictal."
            )
        measures = features.loc[table.index]
        period_tables.append(period_tests(measures, table).assign(subject=subject))
        if zones[subject] and measures.columns.str.contains("@").any():
            zone_tables.append(zone_tests(measures, table, zones[subject]).assign(subject=subject))
        sections += course_sections(subject, measures, table, zones[subject], periods["preictal"] + periods["horizon"])
        sections.append(_scalogram(subject, windows, table))
    tests = pd.concat(period_tables, ignore_index=True)
    top = tests.loc[tests["rank_biserial"].abs().nlargest(10).index]
    shown = [
        "subject",
        "feature",
        "electrode",
        "rank_biserial",
        "p_windows",
        "seizures_higher",
        "seizures",
        "p_seizures",
    ]
    caption = (
        "The ten largest effects. Neighbouring windows are alike, so p_windows is far too small; p_seizures counts "
        "each seizure once, and cannot fall under 0.05 with fewer than six."
    )
    headlines = [Section("Pre-ictal against inter-ictal", caption, table=formatted(top[shown]))]
    described = windows.table[["subject", "recording", "onset", "time", "seizure", "label"]]
    files = {"measures.csv": pd.concat([described, features], axis=1), "period_tests.csv": tests}
    if zone_tables:
        channels = pd.concat(zone_tables, ignore_index=True)
        files["zone_tests.csv"] = channels
        top = channels.query("period == 'change'").sort_values(["p", "median_zone"], ascending=[True, False]).head(10)
        caption = "The change from inter-ictal to pre-ictal, with the ten lowest p. Each channel counts once."
        headlines.append(
            Section("Onset zone against other channels", caption, table=formatted(top.drop(columns="period")))
        )
    return Findings([*headlines, *sections], files)
