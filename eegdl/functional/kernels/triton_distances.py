"""Shortest paths by Floyd and Warshall, with each graph in one program's registers."""

import torch
import triton
import triton.language as tl
from torch import Tensor


@triton.jit
def solve(edges: tl.tensor, distances: tl.tensor, n: tl.tensor, NODES: tl.constexpr) -> None:
    rows = tl.arange(0, NODES)[:, None]
    columns = tl.arange(0, NODES)[None, :]
    inside = (rows < n) & (columns < n)
    places = tl.program_id(0).to(tl.int64) * n * n + rows * n + columns
    weights = tl.load(edges + places, inside, 0.0)
    known = tl.where(weights == 0, float("inf"), 1.0 / tl.where(weights == 0, 1.0, weights))
    known = tl.where(rows == columns, 0.0, known)
    for node in range(n):
        inward = tl.min(tl.where(columns == node, known, float("inf")), 1)
        onward = tl.min(tl.where(rows == node, known, float("inf")), 0)
        via = inward[:, None] + onward[None, :]
        known = tl.where(via < known, via, known)
    tl.store(distances + places, known, inside)


@triton.jit
def pull(
    edges: tl.tensor, distances: tl.tensor, gradient: tl.tensor, pulled: tl.tensor, n: tl.tensor, NODES: tl.constexpr
) -> None:
    """Take the distances' gradients back to the edges.

    From each source the paths form a tree, and an edge carries the gradients of all the nodes beyond it.
    """
    nodes = tl.arange(0, NODES)
    inside = (nodes[:, None] < n) & (nodes[None, :] < n)
    start = tl.program_id(0).to(tl.int64) * n * n
    places = start + nodes[:, None] * n + nodes[None, :]
    weights = tl.load(edges + places, inside, 0.0)
    lengths = tl.where(weights == 0, 0.0, 1.0 / tl.where(weights == 0, 1.0, weights))
    carried = tl.zeros((NODES, NODES), tl.float32)
    for source in range(n):
        reached = tl.load(distances + start + source * n + nodes, nodes < n, float("inf"))
        has_path = (reached < float("inf")) & (nodes != source)
        predecessors = tl.argmin(tl.where(weights == 0, float("inf"), reached[:, None] + lengths), 0)
        tree = (nodes[:, None] == predecessors[None, :]) & has_path[None, :]
        arriving = tl.where(has_path, tl.load(gradient + start + source * n + nodes, nodes < n, 0.0), 0.0)
        flow = arriving
        depth = 0
        while (tl.max(tl.abs(arriving), 0) > 0) & (depth < n):
            arriving = tl.sum(tl.where(tree, arriving[None, :], 0.0), 1)
            flow += arriving
            depth += 1
        carried += tl.where(tree, flow[None, :], 0.0)
    tl.store(pulled + places, -carried * lengths * lengths, inside)


def _settings(n: int) -> dict[str, int]:
    nodes = max(16, triton.next_power_of_2(n))
    return {"NODES": nodes, "num_warps": min(16, max(2, nodes * nodes // 1024))}


def forward(edges: Tensor) -> Tensor:
    distances = torch.empty_like(edges)
    solve[(len(edges),)](edges, distances, edges.shape[1], **_settings(edges.shape[1]))
    return distances


def backward(edges: Tensor, distances: Tensor, gradient: Tensor) -> Tensor:
    pulled = torch.empty_like(edges)
    pull[(len(edges),)](edges, distances, gradient, pulled, edges.shape[1], **_settings(edges.shape[1]))
    return pulled
