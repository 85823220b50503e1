"""Each person's trend over successive segments, for the whole head and for each channel."""

import functools
import logging
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegdl.commands.segments import Segments
from eegdl.config import Config
from eegdl.errors import InputError
from eegdl.report.findings import Findings
from eegdl.report.longitudinal import fit_sections, topographic_sections
from eegdl.report.page import Section, formatted
from eegdl.stats.groups import false_discovery
from eegdl.stats.longitudinal import cluster, fit_longitudinal, nearest_centroid, permutation_test, scaled

log = logging.getLogger(__name__)

_HEAD = "whole head"


def _fits(segments: Segments, share: str) -> pd.DataFrame:
    tables = []
    for subject, covariances in segments.covariances.items():
        try:
            fits = pd.concat([fit_longitudinal(covariances, share, per_channel) for per_channel in (False, True)])
        except InputError as error:
            raise InputError(f"{subject}: {error}") from None
        tables.append(fits.assign(subject=subject, group=segments.groups[subject], channel=[_HEAD, *segments.channels]))
    table = pd.concat(tables, ignore_index=True)
    return table[[*table.columns[-3:], *table.columns[:-3]]]


def _discrimination(fits: pd.DataFrame, y: NDArray[np.intp], permutations: int, seed: int) -> pd.DataFrame:
    """How well the whole head, and then each channel, tells the groups apart."""
    rows = []
    for channel, people in fits.groupby("channel", sort=False):
        accuracy = functools.partial(nearest_centroid, scaled(people[["delta", "beta1"]].to_numpy()))
        rows.append((channel, *permutation_test(accuracy, y, permutations, seed)))
    tests = pd.DataFrame(rows, columns=["channel", "balanced_accuracy", "p"])
    tests.loc[1:, "q"] = false_discovery(tests["p"][1:])
    return tests


def _discrimination_section(tests: pd.DataFrame) -> Section:
    caption = (
        "Each person gets the group whose centre in the (δ, β₁) plane is nearest, without them. p is from "
        "permuting the people's groups, and q is adjusted over the channels, of which the five best are shown."
    )
    shown = pd.concat([tests[:1], tests[1:].nsmallest(5, "p")])
    return Section("Telling the groups apart", caption, table=formatted(shown))


def analyse(
    config: Config, share: str, band: Sequence[float] | None, segment: str, clusters: int, permutations: int
) -> Findings:
    segments = Segments.of(config, band, segment)
    fits = _fits(segments, share)
    y = segments.compared()
    for _, people in fits.groupby("channel", sort=False):
        fits.loc[people.index, "cluster"] = cluster(people[["delta", "beta1"]].to_numpy(), clusters, config["seed"])
    fits = fits.astype({"cluster": int})
    head_fits = fits[fits["channel"] == _HEAD]
    channel_fits = fits[fits["channel"] != _HEAD]
    unsure = int((head_fits["p"] > 0.05).sum())
    if unsure:
        log.warning(
            f"For {unsure} of {len(head_fits)} people the slope may well be 0 (p > 0.05), so their δ means little."
        )

    head_logits = segments.logits(share, per_channel=False)
    channel_logits = segments.logits(share, per_channel=True)
    by_person = {
        name: pd.DataFrame(logits, columns=segments.channels).assign(**{_HEAD: head_logits[name]})
        for name, logits in channel_logits.items()
    }
    shares = pd.concat(by_person).reset_index(names=["subject", "segment"])
    shares["segment"] += 1
    files = {"fits.csv": fits, "logit_shares.csv": shares}

    sections = []
    if y is not None:
        files["discrimination.csv"] = _discrimination(fits, y, permutations, config["seed"])
        sections.append(_discrimination_section(files["discrimination.csv"]))
    table = formatted(head_fits.drop(columns="channel"))
    sections.append(Section("Each person", "logit fr = β₀ + β₁ ln t, for the whole head.", table=table))
    sections += fit_sections(head_logits, head_fits)
    sections += topographic_sections(channel_logits, channel_fits, segments.channels)
    return Findings(sections, files)
