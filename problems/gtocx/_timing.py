"""Re-timing a whole forest at once.

Hops at their limit tie the trunks' epochs so tightly together that moves on one node hardly shift them. The energy's
Hessian in the epochs is itself a forest, so a Newton step on all of them takes one pass up and one pass down.
"""

import numpy as np

from dynamics import Floats, Ints, kernel

from ._forest import NOBODY, Nodes
from ._hops import longest_hop
from ._judge import SHORTEST_MYR, hop_derivatives
from ._rules import END_MYR, WAIT_MYR

_STEPS = 4
# No step changes a flight by more than this share, since the model knows of a limit only once it presses.
_TRUST = 0.04
_SLOPE, _CURVATURE, _SLACK, _OFFSET, _FOLLOWING, _SHIFT = range(6)


def retime_forest(nodes: Nodes) -> None:
    """Move all epochs towards their best. Every hop must then be priced again."""
    settlers = np.flatnonzero(nodes["parent"] != NOBODY)
    order = settlers[np.argsort(nodes["epoch"][settlers], kind="stable")]
    for _ in range(_STEPS):
        work = np.zeros((len(nodes), 6))
        work[:, _SLACK] = END_MYR - nodes["epoch"]
        _eliminate(nodes, order, work)
        _substitute(nodes, order, work)


@kernel(fast=True, allocates=False)
def _eliminate(nodes: Nodes, order: Ints, work: Floats) -> None:
    """From the leaves up, write each node's best shift as `offset + following * its parent's shift`."""
    for place in range(len(order) - 1, -1, -1):
        node, own, above = nodes[order[place]], work[order[place]], work[nodes[order[place]].parent]
        tof = node.epoch - nodes[node.parent].epoch - WAIT_MYR
        slope, curvature = hop_derivatives(node, tof)
        curvature += 1e-3
        if node.child_count or node.epoch < END_MYR:
            own[_OFFSET] = -(slope + own[_SLOPE]) / (curvature + own[_CURVATURE])
            own[_FOLLOWING] = curvature / (curvature + own[_CURVATURE])
        if own[_OFFSET] > 0.0 and tof > 0.995 * longest_hop(nodes[node.parent], node):
            own[_OFFSET], own[_FOLLOWING] = 0.0, 1.0
            above[_SLOPE] += own[_SLOPE]
            above[_CURVATURE] += own[_CURVATURE]
        else:
            above[_SLOPE] -= slope + curvature * own[_OFFSET]
            above[_CURVATURE] += curvature * (1.0 - own[_FOLLOWING])
        above[_SLACK] = min(above[_SLACK], own[_SLACK] + tof - SHORTEST_MYR)


@kernel(fast=True, allocates=False)
def _substitute(nodes: Nodes, order: Ints, work: Floats) -> None:
    """From the roots down, shift each epoch as far as the step is trusted and its subtree has the time."""
    for index in order:
        node, own, parent = nodes[index], work[index], nodes[nodes[index].parent]
        carried = work[node.parent, _SHIFT]
        tof = node.epoch - (parent.epoch - carried) - WAIT_MYR
        stretch = max(own[_OFFSET] + (own[_FOLLOWING] - 1.0) * carried, -_TRUST * (tof - SHORTEST_MYR))
        if node.child_count:
            stretch = min(stretch, _TRUST * tof, 0.25 * own[_SLACK] - carried)
        own[_SHIFT] = carried + min(stretch, longest_hop(parent, node) - tof)
        node.epoch = min(node.epoch + own[_SHIFT], END_MYR)
