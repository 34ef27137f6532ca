"""Edmonds' blossom algorithm on a complete graph with a boundary. It gives only the least weight, as the sum of duals.

A vertex can join a solved problem at the price of one more search, which is why this is not left to a library: that
search is the complementary gap. Weights must be multiples of 4, so that every dual stays whole.

The loops over all vertices have no branches, which would cost more than the rest. So during a search a dual is stored
as its value at time 0, from which it moves at the speed of its label, and a vertex rides in the low bits of a minimum.
"""

from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Ints
from qecsplit.jit import inline_kernel, kernel

_BITS = 9
MOST_VERTICES = 1 << _BITS
_BOUNDARY, _UNMATCHED, _FAR = -1, -2, 1 << 48
_OUTER, _INNER = 1, -1


class Blossoms(NamedTuple):
    """A node is a vertex, or from `len(radius)` on a blossom."""

    weight: Ints
    """(vertices, vertices)."""
    to_boundary: Ints
    radius: Ints
    """The duals of a vertex and of all blossoms around it."""
    top: Ints
    reach: Ints
    """The least weight to an outer vertex of another node, less that one's radius; and that vertex."""
    speed: Ints
    """The label of its top node."""
    due: Ints
    """When it meets the boundary, or its inner blossom has no dual left."""
    # One entry a node.
    within: Ints
    """Its blossom; -1 at the top, and itself for a blossom that is not in use."""
    label: Ints
    dual: Ints
    match: Ints
    """Rows of a vertex of its own and the other end, like `parent` and `onward`."""
    parent: Ints
    """Of an inner node."""
    neighbour: Ints
    """(nodes, 2): the next in its blossom's cycle, and the one before."""
    onward: Ints
    """The edge to the next."""

    @staticmethod
    def with_room(vertices: int) -> "Blossoms":
        shapes = [(vertices, vertices), *[(vertices,)] * 6, *[(2 * vertices,)] * 3, *[(2 * vertices, 2)] * 4]
        return Blossoms(*(np.zeros(shape, np.int64) for shape in shapes))


@inline_kernel
def _set(edges: Ints, node: int, mine: int, other: int) -> None:
    edges[node, 0], edges[node, 1] = mine, other


@inline_kernel
def _relabel_vertex(work: Blossoms, count: int, one: int, label: int, now: int) -> None:
    node, is_new = work.top[one], work.speed[one] != label
    work.radius[one] += (work.speed[one] - label) * now
    work.speed[one], work.due[one] = label, work.dual[node] if label == _INNER and node != one else _FAR
    if label == _OUTER:
        work.due[one], own = work.to_boundary[one] - work.radius[one], one - (work.radius[one] << _BITS)
        weight, top, reach = work.weight[one], work.top, work.reach
        for other in range(count * is_new):
            reach[other] = min(reach[other], (weight[other] + _FAR * (top[other] == node) << _BITS) + own)


@kernel
def _relabel(work: Blossoms, count: int, node: int, label: int, now: int) -> None:
    work.dual[node] += (work.label[node] - label) * now
    work.label[node] = label
    for one in range(node, node + 1) if node < count else range(count):
        if work.top[one] == node:
            _relabel_vertex(work, count, one, label, now)


@inline_kernel
def _look_again(work: Blossoms, count: int, one: int) -> None:
    """Its nearest outer vertex has joined its own blossom."""
    least, weight, node = _FAR << _BITS, work.weight[one], work.top[one]
    for other in range(count):
        is_barred = (work.top[other] == node) | (work.speed[other] != _OUTER)
        least = min(least, (weight[other] - work.radius[other] + _FAR * is_barred << _BITS) + other)
    work.reach[one] = least


@inline_kernel
def _augment(work: Blossoms, one: int, other: int) -> None:
    while True:
        before = work.match[work.top[one], 1]
        _set(work.match, work.top[one], one, other)
        if before == _UNMATCHED:
            return
        other, one = work.parent[work.top[before], 0], work.parent[work.top[before], 1]
        _set(work.match, work.top[before], other, one)


@inline_kernel
def _edge_up(work: Blossoms, node: int) -> tuple[int, int]:
    if work.label[node] == _OUTER:
        return work.match[node, 0], work.match[node, 1]
    return work.parent[node, 0], work.parent[node, 1]


@inline_kernel
def _depth(work: Blossoms, node: int) -> int:
    depth = 0
    while work.match[node, 1] != _UNMATCHED:
        node, depth = work.top[_edge_up(work, node)[1]], depth + 1
    return depth


@inline_kernel
def _link(work: Blossoms, one: int, other: int, blossom: int) -> None:
    node, following = work.top[one], work.top[other]
    work.neighbour[node, 0], work.neighbour[following, 1], work.within[node] = following, node, blossom
    _set(work.onward, node, one, other)


@kernel
def _shrink(work: Blossoms, count: int, one: int, other: int, now: int) -> None:
    blossom, left, right = len(work.radius), work.top[one], work.top[other]
    while work.within[blossom] != blossom:
        blossom += 1
    lead = _depth(work, left) - _depth(work, right)
    _link(work, one, other, blossom)
    while left != right:
        below, above = _edge_up(work, left if lead > 0 else right)
        if lead > 0:
            _link(work, above, below, blossom)
            left, lead = work.top[above], lead - 1
        else:
            _link(work, below, above, blossom)
            right, lead = work.top[above], lead + 1
    work.within[blossom], work.dual[blossom] = -1, 0
    _set(work.match, blossom, work.match[left, 0], work.match[left, 1])
    for vertex in range(count):
        node = work.top[vertex]
        if work.within[node] == blossom:
            work.dual[node] += work.label[node] * now
            work.top[vertex], work.label[node] = blossom, 0
    _relabel(work, count, blossom, _OUTER, now)


@inline_kernel
def _step(work: Blossoms, node: int, backward: int) -> tuple[int, int, int]:
    """The next node of a cycle, and the edge to it."""
    other = work.neighbour[node, backward]
    if backward:
        return other, work.onward[other, 1], work.onward[other, 0]
    return other, work.onward[node, 0], work.onward[node, 1]


@kernel
def _expand(work: Blossoms, count: int, blossom: int, now: int) -> None:
    """The way round of even length stays in the tree, and the others are matched in pairs."""
    _relabel(work, count, blossom, 0, now)
    for vertex in range(count):
        if work.top[vertex] == blossom:
            node = vertex
            while work.within[node] != blossom:
                node = work.within[node]
            work.top[vertex] = node
    first, last, backward = work.top[work.parent[blossom, 0]], work.top[work.match[blossom, 0]], 0
    node = first
    while node != last:
        node, backward = work.neighbour[node, 0], 1 - backward
    work.within[blossom], work.within[last] = blossom, -1
    _relabel(work, count, last, _INNER, now)
    _set(work.parent, first, work.parent[blossom, 0], work.parent[blossom, 1])
    _set(work.match, last, work.match[blossom, 0], work.match[blossom, 1])
    node, is_in_tree = work.neighbour[last, backward], False
    while node != last:
        is_in_tree |= node == first
        mate, mine, other = _step(work, node, backward)
        work.within[node] = work.within[mate] = -1
        _set(work.match, node, mine, other)
        _set(work.match, mate, other, mine)
        following, mine, other = _step(work, mate, backward)
        if is_in_tree:
            _set(work.parent, following, other, mine)
            _relabel(work, count, node, _INNER, now)
            _relabel(work, count, mate, _OUTER, now)
        node = following


@inline_kernel
def _next_event(work: Blossoms, count: int) -> tuple[int, int, int]:
    """Its time, whether it is at an edge and not what was `due`, and its vertex."""
    first = _FAR << _BITS + 1
    for vertex in range(count):
        speed, slack = work.speed[vertex], (work.reach[vertex] >> _BITS) - work.radius[vertex]
        twice = _FAR if speed == _INNER else slack if speed == _OUTER else 2 * slack
        first = min(first, (min(twice | 1, 2 * work.due[vertex]) << _BITS) + vertex)
    return first >> _BITS + 1, first >> _BITS & 1, first & MOST_VERTICES - 1


@inline_kernel
def _grow(work: Blossoms, count: int) -> int:
    while True:
        now, is_edge, vertex = _next_event(work, count)
        node, source = work.top[vertex], work.reach[vertex] & MOST_VERTICES - 1
        if work.label[node] == _INNER:
            _expand(work, count, node, now)
        elif not is_edge:
            _augment(work, vertex, _BOUNDARY)
            return now
        elif work.top[source] == node:
            _look_again(work, count, vertex)
        elif work.label[node] == _OUTER:
            _shrink(work, count, vertex, source, now)
        elif work.match[node, 1] < 0:
            _set(work.match, node, vertex, source)
            _augment(work, source, vertex)
            return now
        else:
            _set(work.parent, node, vertex, source)
            _relabel(work, count, node, _INNER, now)
            _relabel(work, count, work.top[work.match[node, 1]], _OUTER, now)


@kernel
def _search(work: Blossoms, count: int, root: int) -> int:
    """Grow a tree from an unmatched vertex until it is matched. Returns what that adds to the sum of the duals."""
    for vertex in range(count):
        work.reach[vertex], work.due[vertex] = _FAR << _BITS, _FAR
    _relabel(work, count, root, _OUTER, 0)
    now = _grow(work, count)
    for vertex in range(count):
        work.radius[vertex] += work.speed[vertex] * now
        work.speed[vertex] = work.label[vertex] = 0
    duals, labels = work.dual[len(work.radius) :], work.label[len(work.radius) :]
    for blossom in range(count // 2):
        duals[blossom] += labels[blossom] * now
        labels[blossom] = 0
    return now


@kernel
def solve(work: Blossoms, count: int) -> int:
    """The least weight that matches the first `count` vertices, to each other or to the boundary."""
    total = 0
    for node in range(len(work.radius), len(work.radius) + count // 2 + 1):
        work.within[node] = node
    for one in range(count):
        least, weight = _FAR << _BITS, work.weight[one]
        weight[one] = _FAR
        for other in range(count):
            least = min(least, (weight[other] << _BITS) + other)
        radius, nearest = least >> _BITS + 1, least & MOST_VERTICES - 1
        if work.to_boundary[one] <= radius:
            radius, nearest = work.to_boundary[one], _BOUNDARY
        work.radius[one], work.top[one], work.within[one], total = radius, one, -1, total + radius
        _set(work.match, one, one, _BOUNDARY if nearest == _BOUNDARY else _UNMATCHED)
        if 0 <= nearest < one and work.radius[nearest] == radius and work.match[nearest, 1] == _UNMATCHED:
            work.match[one, 1], work.match[nearest, 1] = nearest, one
    for one in range(count):
        if work.match[work.top[one], 1] == _UNMATCHED:
            total += _search(work, count, one)
    return total


@kernel
def join(work: Blossoms, count: int) -> int:
    """What the least weight gains when one more vertex joins the `count` that are solved."""
    radius = work.to_boundary[count]
    for other in range(count):
        radius = min(radius, work.weight[count, other] - work.radius[other])
    work.radius[count], work.top[count], work.within[count] = radius, count, -1
    _set(work.match, count, count, _UNMATCHED)
    return radius + _search(work, count + 1, count)
