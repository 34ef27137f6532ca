"""Edmonds' blossom algorithm on a complete graph with a boundary. It gives only the least weight, as the sum of duals.

A vertex can join a solved problem at the price of one more search, which is why this is not left to a library: that
search is the complementary gap. Weights must be multiples of 4, so that every dual stays whole.
"""

from typing import NamedTuple

import numpy as np

from qecsplit.arrays import Ints
from qecsplit.jit import inline_kernel, kernel

_BOUNDARY, _UNMATCHED, _FAR = -1, -2, 1 << 60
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
    """The least weight to an outer vertex of another node, less that one's radius."""
    reached_from: Ints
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
        shapes = [(vertices, vertices), *[(vertices,)] * 5, *[(2 * vertices,)] * 3, *[(2 * vertices, 2)] * 4]
        return Blossoms(*(np.zeros(shape, np.int64) for shape in shapes))


@inline_kernel
def _set(edges: Ints, node: int, mine: int, other: int) -> None:
    edges[node, 0], edges[node, 1] = mine, other


@inline_kernel
def _look_from(work: Blossoms, count: int, node: int) -> None:
    """Its vertices have become outer."""
    for one in range(count):
        if work.top[one] == node:
            for other in range(count):
                reach = work.weight[one, other] - work.radius[one]
                if reach < work.reach[other] and work.top[other] != node:
                    work.reach[other], work.reached_from[other] = reach, one


@inline_kernel
def _look_again(work: Blossoms, count: int, one: int) -> None:
    work.reach[one], work.reached_from[one] = _FAR, -1
    for other in range(count):
        reach = work.weight[one, other] - work.radius[other]
        if reach < work.reach[one] and work.top[other] != work.top[one] and work.label[work.top[other]] == _OUTER:
            work.reach[one], work.reached_from[one] = reach, other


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
def _shrink(work: Blossoms, count: int, one: int, other: int) -> None:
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
    work.within[blossom], work.label[blossom], work.dual[blossom] = -1, _OUTER, 0
    _set(work.match, blossom, work.match[left, 0], work.match[left, 1])
    for vertex in range(count):
        node = work.top[vertex]
        if work.within[node] == blossom and work.label[node] == _INNER:
            work.label[node] = _OUTER
            _look_from(work, count, node)
    for vertex in range(count):
        if work.within[work.top[vertex]] == blossom:
            work.top[vertex] = blossom


@inline_kernel
def _step(work: Blossoms, node: int, backward: int) -> tuple[int, int, int]:
    """The next node of a cycle, and the edge to it."""
    other = work.neighbour[node, backward]
    if backward:
        return other, work.onward[other, 1], work.onward[other, 0]
    return other, work.onward[node, 0], work.onward[node, 1]


@kernel
def _expand(work: Blossoms, count: int, blossom: int) -> None:
    """The way round of even length stays in the tree, and the others are matched in pairs."""
    for vertex in range(count):
        if work.top[vertex] == blossom:
            node = vertex
            while work.within[node] != blossom:
                node = work.within[node]
            work.top[vertex], work.label[node] = node, 0
    first, last, backward = work.top[work.parent[blossom, 0]], work.top[work.match[blossom, 0]], 0
    node = first
    while node != last:
        node, backward = work.neighbour[node, 0], 1 - backward
    work.within[blossom], work.label[blossom], work.within[last], work.label[last] = blossom, 0, -1, _INNER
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
            work.label[node], work.label[mate] = _INNER, _OUTER
            _set(work.parent, following, other, mine)
            _look_from(work, count, mate)
        node = following


@kernel
def _search(work: Blossoms, count: int, root: int) -> int:
    """Grow a tree from an unmatched vertex until it is matched. Returns what that adds to the sum of the duals."""
    total, first_blossom = 0, len(work.radius)
    for vertex in range(count):
        work.label[work.top[vertex]], work.reach[vertex], work.reached_from[vertex] = 0, _FAR, -1
    work.label[root] = _OUTER
    _look_from(work, count, root)
    while True:
        step, event, is_boundary = _FAR, -1, False
        for vertex in range(count):
            node, source = work.top[vertex], work.reached_from[vertex]
            slack = work.reach[vertex] - work.radius[vertex]
            if work.label[node] == _OUTER:
                if work.to_boundary[vertex] - work.radius[vertex] <= step:
                    step, event, is_boundary = work.to_boundary[vertex] - work.radius[vertex], vertex, True
                if slack >> 1 < step and source >= 0 and work.top[source] == node:
                    _look_again(work, count, vertex)
                slack = (work.reach[vertex] - work.radius[vertex]) >> 1
            elif work.label[node] == _INNER:
                slack = work.dual[node] if node >= first_blossom else _FAR
            if slack < step:
                step, event, is_boundary = slack, vertex, False
        total += step
        for vertex in range(count if step else 0):
            work.radius[vertex] += step * work.label[work.top[vertex]]
            work.reach[vertex] -= step
        for node in range(first_blossom, first_blossom + count // 2):
            work.dual[node] += step * work.label[node] * (work.within[node] < 0)
        node, source = work.top[event], work.reached_from[event]
        if is_boundary:
            _augment(work, event, _BOUNDARY)
            return total
        if work.label[node] == _OUTER:
            _shrink(work, count, event, source)
        elif work.label[node] == _INNER:
            _expand(work, count, node)
        elif work.match[node, 1] < 0:
            _set(work.match, node, event, source)
            _augment(work, source, event)
            return total
        else:
            work.label[node], work.label[work.top[work.match[node, 1]]] = _INNER, _OUTER
            _set(work.parent, node, event, source)
            _look_from(work, count, work.top[work.match[node, 1]])


@kernel
def solve(work: Blossoms, count: int) -> int:
    """The least weight that matches the first `count` vertices, to each other or to the boundary."""
    total = 0
    for node in range(len(work.radius), len(work.radius) + count // 2 + 1):
        work.within[node] = node
    for one in range(count):
        radius, nearest = work.to_boundary[one], _BOUNDARY
        for other in range(count):
            if other != one and work.weight[one, other] >> 1 < radius:
                radius, nearest = work.weight[one, other] >> 1, other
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
