"""A Gaussian Bayesian network over the channels, for each group."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegdl.commands.segments import Segments
from eegdl.config import Config
from eegdl.electrodes import canonical
from eegdl.errors import InputError, check_choice
from eegdl.io.channel_graphs import back_to_front
from eegdl.report.findings import Findings
from eegdl.report.longitudinal import network_sections
from eegdl.report.page import Section, formatted
from eegdl.stats.bayes_network import Edge, fit_network, implied, learn_structure, parents_of
from eegdl.stats.longitudinal import permutation_test


def _respelled(edge: object, data: pd.DataFrame) -> Any:
    """A user's edge, with the channels' canonical names. What is no list becomes text, which is refused later."""
    if not isinstance(edge, list):
        return ""
    return [name if name in data else canonical(str(name)) for name in edge]


def _edges(structure: str | Sequence[Edge], data: pd.DataFrame, alpha: float) -> Sequence[Edge]:
    if not isinstance(structure, str):
        return [_respelled(edge, data) for edge in structure]
    check_choice("analysis.structure, unless it lists edges,", structure, ["back_to_front", "learned"])
    if structure == "learned":
        return learn_structure(data, alpha)
    edges = back_to_front(list(data))
    if not edges:
        raise InputError(
            "The channels have no known places on the scalp. List the edges, or set analysis.structure=learned."
        )
    return edges


def analyse(
    config: Config,
    structure: str | Sequence[Edge],
    alpha: float,
    share: str,
    band: Sequence[float] | None,
    segment: str,
    permutations: int,
) -> Findings:
    segments = Segments.of(config, band, segment)
    logits = segments.logits(share, per_channel=True)
    people = {name: pd.DataFrame(values, columns=segments.channels) for name, values in logits.items()}
    data = {}
    for group, members in segments.groups.groupby(segments.groups):
        data[group] = pd.concat([people[name] for name in members.index])
    networks = {group: fit_network(table, _edges(structure, table, alpha)) for group, table in data.items()}
    observed = {group: table.corr() for group, table in data.items()}
    summary = pd.DataFrame(
        {
            "group": group,
            "segments": len(data[group]),
            "edges": len(network.edges),
            "mean_r2": network.nodes["r2"].mean(),
            "not_normal": int((network.nodes["p_normal"] < 0.05 / len(network.nodes)).sum()),
            "autocorrelation": network.nodes["autocorrelation"].median(),
            "misfit": float((network.correlation - observed[group]).abs().to_numpy().mean()),
        }
        for group, network in networks.items()
    )
    caption = (
        "not_normal counts the nodes whose residuals fail Shapiro–Wilk (0.05, Bonferroni). Residuals that are "
        "autocorrelated make the edges' p too small. misfit is the mean distance of implied from observed correlations."
    )
    files = {}
    for part in ("edges", "nodes", "covariance", "correlation"):
        by_group = {group: getattr(network, part) for group, network in networks.items()}
        files[f"{part}.csv"] = pd.concat(by_group).reset_index(names=["group", "node"])
    del files["edges.csv"]["node"]  # An edge's index is only its number.
    y = segments.compared()
    if y is not None:
        # One structure for all, so that no label has a part in it.
        parents = parents_of(_edges(structure, pd.concat(people.values()), alpha), segments.channels)
        rows = [table.to_numpy() for table in people.values()]

        def difference(labels: NDArray[np.intp]) -> float:
            pooled = (np.vstack(list(itertools.compress(rows, labels == k))) for k in range(labels.max() + 1))
            correlations = [implied(np.cov(of_group.T), parents)[1] for of_group in pooled]
            return float(np.std(correlations, 0).mean())

        statistic, p = permutation_test(difference, y, permutations, config["seed"])
        files["group_test.csv"] = pd.DataFrame({"spread_of_correlations": [statistic], "p": [p]})
        caption += f" That the groups' implied correlations differ this much has p = {p:.3g}, by permuting people."
    checks = Section("Residual checks", "For each node.", table=formatted(files["nodes.csv"]))
    return Findings(
        [Section("The networks", caption, table=formatted(summary)), *network_sections(networks, observed), checks],
        files,
    )
