"""A model's policy trees in words: whole, or only the rules that one context meets."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from pts_engine.deciding.fitted import Fitted
from pts_engine.deciding.prescription import Rule
from pts_engine.explaining.wording import Region, Span, Wording, intersection
from pts_engine.selection.tree import PolicyTree
from pts_engine.support.arrays import Floats
from pts_engine.support.records import record


@record
class Leaf:
    policy: str
    share: float
    """The share of the tree's training rows that end here."""


@record
class Split:
    condition: str
    covariate: str
    yes: "Split | Leaf"
    no: "Split | Leaf"


@record
class DistinctTree:
    count: int
    """How many of the trees have these splits and policies."""
    root: Split | Leaf


@record
class Driver:
    covariate: str
    importance: float
    """Its share of all splits, each weighted by the share of the rows that it divides."""
    trees: int
    """How many trees split on it."""


@record
class Trees:
    summary: str
    count: int
    """The number of trees that vote."""
    drivers: list[Driver]
    """The covariates that the selection depends on, the most important first."""
    trees: list[DistinctTree]
    """The commonest first."""


def describe_trees(fitted: Fitted, reported: Mapping[str, float]) -> Trees:
    """`reported` has the share of the rows that the report gives each policy."""
    trees, names = fitted.vote.trees, list(fitted.policies)
    wording = Wording(fitted.encoder, fitted.examples)

    def describe(alike: Sequence[PolicyTree], node: int) -> Split | Leaf:
        feature, threshold = int(alike[0].features[node]), float(alike[0].thresholds[node])
        if feature < 0:
            share = sum(tree.sizes[node] / tree.sizes[0] for tree in alike) / len(alike)
            return Leaf(names[alike[0].policies[node]], float(share))
        # The upper side reads better: "is yes", "is Paris", "is missing".
        (condition,) = wording.conditions({feature: Span(low=threshold)})
        covariate = fitted.encoder.features[feature].covariate
        yes, no = describe(alike, 2 * node + 2), describe(alike, 2 * node + 1)
        return Split(condition, covariate, yes, no)

    groups = defaultdict(list)
    for tree in trees:
        groups[_shape(tree)].append(tree)
    commonest = sorted(groups.values(), key=len, reverse=True)
    drivers = _drivers(fitted)
    return Trees(
        _summary(trees, names, drivers, reported),
        len(trees),
        drivers,
        [DistinctTree(len(alike), describe(alike, 0)) for alike in commonest],
    )


def rules_for(fitted: Fitted, context: Floats, policy: str) -> list[Rule]:
    """The paths that lead the context to the policy, the commonest first.

    Paths that test the same features merge into the region that they share.
    """
    index = list(fitted.policies).index(policy)
    groups = defaultdict(list)
    for tree in fitted.vote.trees:
        region, leaf = _path(tree, context)
        if tree.policies[leaf] == index:
            groups[frozenset(region)].append(region)
    wording = Wording(fitted.encoder, np.vstack([fitted.examples, context]))
    rules = []
    for regions in sorted(groups.values(), key=len, reverse=True):
        conditions = wording.conditions(intersection(*regions))
        voters = "1 tree chooses" if len(regions) == 1 else f"{len(regions)} trees choose"
        where = f"when {', and '.join(conditions)}" if conditions else "whatever the covariates"
        rules.append(Rule(conditions, len(regions), f"{voters} {policy} {where}."))
    return rules


def _path(tree: PolicyTree, context: Floats) -> tuple[Region, int]:
    steps, node = [], 0
    while (feature := int(tree.features[node])) >= 0:
        threshold = float(tree.thresholds[node])
        right = bool(context[feature] > threshold)
        steps.append({feature: Span(low=threshold) if right else Span(high=threshold)})
        node = 2 * node + 1 + right
    return intersection(*steps), node


def _shape(tree: PolicyTree, node: int = 0) -> object:
    """Equal for trees that differ only in the rows that they were grown on."""
    if tree.features[node] < 0:
        return tree.policies[node]
    children = _shape(tree, 2 * node + 1), _shape(tree, 2 * node + 2)
    return tree.features[node], tree.thresholds[node], children


def _drivers(fitted: Fitted) -> list[Driver]:
    weights: defaultdict[str, float] = defaultdict(float)
    users: Counter[str] = Counter()
    for tree in fitted.vote.trees:
        nodes = np.flatnonzero(tree.features >= 0)
        covariates = [fitted.encoder.features[tree.features[node]].covariate for node in nodes]
        users.update(set(covariates))
        for node, covariate in zip(nodes, covariates, strict=True):
            weights[covariate] += float(tree.sizes[node] / tree.sizes[0])
    total = sum(weights.values())
    ranked = sorted(weights, key=lambda covariate: -weights[covariate])
    return [Driver(name, weights[name] / total, users[name]) for name in ranked]


def _summary(
    trees: Sequence[PolicyTree],
    names: Sequence[str],
    drivers: Sequence[Driver],
    reported: Mapping[str, float],
) -> str:
    if drivers:
        splitting = sum(tree.splits > 0 for tree in trees)
        return (
            f"{splitting} of {len(trees)} trees choose a policy by the covariates, "
            f"chiefly by {drivers[0].covariate}."
        )
    ranked = Counter(names[tree.policies[0]] for tree in trees).most_common()
    policy, votes = ranked[0]
    if len(ranked) == 1:
        outcome = f"every tree chooses {policy}"
    elif ranked[1][1] == votes:
        outcome = "the vote is always a tie, which a repeatable draw settles"
    else:
        outcome = f"{policy} wins the vote on new rows, with {votes} of {len(trees)} trees"
    summary = f"No covariate proved worth splitting on, so {outcome}."
    if others := sum(share for name, share in reported.items() if name != policy):
        return (
            f"The report's trial votes, which saw only part of the rows, gave {others:.0%} of them "
            f"to other policies than {policy}. The final trees saw all rows. {summary}"
        )
    return summary
