"""Boosted decision trees as plain numbers: each row's leaves add up to its log likelihoods."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from twinmend import fields
from twinmend.arrays import Floats, Indices, frozen
from twinmend.errors import InputError

KEYS = ("roots", "inputs", "thresholds", "children", "leaves", "importances")
MAX_TREES, MAX_NODES, MAX_DEPTH = 500, 100_000, 16


@dataclass(frozen=True, eq=False)
class Trees:
    """A row goes from a node to its child if its input is at most the threshold, and otherwise to
    the node after that child. A leaf is its own child."""

    roots: Indices  # [tree]
    inputs: Indices  # [node]
    thresholds: Floats  # [node]
    children: Indices  # [node]
    leaves: Floats  # [leaf, state], in the order of the nodes
    importances: Floats  # [feature]: its share of what the trees know

    @classmethod
    def read(cls, given: Any, where: str, inputs: int, features: int, states: int) -> "Trees":
        value = fields.mapping(given, where, KEYS)
        trees, nodes = (fields.length(value.get(key)) for key in KEYS[:2])
        if not (0 < trees <= MAX_TREES and 0 < nodes <= MAX_NODES):
            raise InputError(f"{where}: expected 1 to {MAX_TREES} trees, of {MAX_NODES:,} nodes")
        children = _indices(value, where, "children", nodes, nodes)
        leaf = children == np.arange(nodes)
        if not (leaf | ((children > np.arange(nodes)) & (children < nodes - 1))).all():
            raise InputError(f"{where}, children: each is its own node, or a later one")
        found = cls(
            _indices(value, where, "roots", trees, nodes),
            _indices(value, where, "inputs", nodes, inputs),
            fields.array(value.get("thresholds"), f"{where}, thresholds", nodes),
            children,
            fields.array(
                value.get("leaves"), f"{where}, leaves", leaf.sum(), states, low=-1e6, high=1e6
            ),
            fields.array(
                value.get("importances"), f"{where}, importances", features, low=0, high=1
            ),
        )
        if found._depth > MAX_DEPTH:
            raise InputError(f"{where}: a tree is deeper than {MAX_DEPTH}")
        return found

    def document(self) -> dict[str, Any]:
        return {key: getattr(self, key).tolist() for key in KEYS}

    @cached_property
    def _depth(self) -> int:
        nodes, depth = self.roots, 0
        while len(inner := nodes[self.children[nodes] != nodes]) and depth <= MAX_DEPTH:
            nodes, depth = np.union1d(self.children[inner], self.children[inner] + 1), depth + 1
        return depth

    @cached_property
    def _by_node(self) -> tuple[Floats, Floats]:
        """Thresholds, which no row passes at a leaf, and values."""
        leaf = self.children == np.arange(len(self.children))
        values = np.zeros((len(leaf), self.leaves.shape[1]))
        values[leaf] = self.leaves
        return np.where(leaf, np.inf, self.thresholds), values

    def logs(self, inputs: Floats) -> Floats:
        """From `[row, input]` to `[row, state]`."""
        (thresholds, values), flat = self._by_node, inputs.ravel()
        nodes, starts = self.roots[:, None], np.arange(0, flat.size, inputs.shape[1])
        for _ in range(self._depth):
            passed = flat.take(self.inputs.take(nodes) + starts) > thresholds.take(nodes)
            nodes = self.children.take(nodes) + passed
        logs: Floats = values.take(nodes, axis=0).sum(axis=0) + np.zeros((len(inputs), 1))
        return logs


def _indices(value: Mapping[str, Any], where: str, key: str, count: int, below: int) -> Indices:
    numbers = fields.array(value.get(key), f"{where}, {key}", count, low=0, high=below - 1)
    if (numbers % 1).any():
        raise InputError(f"{where}, {key}: expected whole numbers")
    return frozen(numbers.astype(np.int64))
