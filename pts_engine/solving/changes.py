"""Step 3 of `multipliers`: tries the few changes of whole orders that could still pay. Compiled."""

import numpy as np

from pts_engine.solving.costed import Items, cost_at, padded, used_of
from pts_engine.support.arrays import Floats
from pts_engine.support.jit import jit

# These bound the time. Beyond them the best orders so far are returned, with their gap.
MAX_CHANGES_PER_ITEM, MAX_CHANGES, MAX_NODES = 32, 2000, 300_000
# The columns of a table of changes.
ITEM, ORDER, REDUCED_COST = range(3)


@jit
def search(
    items: Items,
    room: Floats,
    prices: Floats,
    base: Floats,
    standing: tuple[float, float],
    orders: Floats,
    nodes: int,
) -> bool:
    """Improve `orders` by changes to `base`, depth first. Returns whether all were tried.

    `standing` is how far the orders lie above the bound, and how much closer counts as better.
    """
    gap, tolerance = standing
    changes, complete = _changes(items, prices, base, gap)
    # Per depth: the change tried there, and before it the reduced cost and the room left.
    tried, state = np.zeros(len(changes) + 1, np.int64), np.zeros((len(changes) + 2, 3))
    changed, depth = np.zeros(len(base), np.bool_), 0
    for k in range(2):
        state[0, 1 + k] = min(room[k] - used_of(items, base, k), 1e300)
    for _ in range(nodes):
        at = tried[depth]
        if at == len(changes) or state[depth, 0] + changes[at, REDUCED_COST] >= gap - tolerance:
            if depth == 0:
                return complete
            depth -= 1
            changed[int(changes[tried[depth], ITEM])] = False
            tried[depth] += 1
            continue
        item = int(changes[at, ITEM])
        if changed[item]:
            tried[depth] += 1
            continue
        above = state[depth + 1, 0] = state[depth, 0] + changes[at, REDUCED_COST]
        for k in range(2):
            left = state[depth, 1 + k] - (changes[at, ORDER] - base[item]) * items.use[item, k]
            state[depth + 1, 1 + k] = left
            above += prices[k] * left if left >= room[k] - padded(room[k]) or left > 0 else np.inf
        changed[item], depth = True, depth + 1
        tried[depth] = at + 1
        if above < gap - tolerance:
            gap, orders[:] = above, base
            for chosen in tried[:depth]:
                orders[int(changes[chosen, ITEM])] = changes[chosen, ORDER]
    return False


@jit
def _changes(items: Items, prices: Floats, base: Floats, gap: float) -> tuple[Floats, bool]:
    """The changes with a reduced cost below the gap, cheapest first; and whether that is all."""
    found, complete = [(0.0, 0.0, 0.0)][:0], True
    for item, step in enumerate(items.step):
        if step == 0:
            complete = False
            continue
        price = prices[0] * items.use[item, 0] + prices[1] * items.use[item, 1]
        least = cost_at(items, item, base[item]) + price * base[item]
        floor = max(items.lower[item], items.least[item])
        if items.lower[item] < floor <= base[item] and -least < gap:
            found.append((float(item), 0.0, max(-least, 0.0)))
        for sign in (-1.0, 1.0):
            order = base[item]
            for count in range(MAX_CHANGES_PER_ITEM + 1):
                order = max(order + step, floor) if sign > 0 else order - step
                reduced = cost_at(items, item, max(order, 0.0)) + price * order - least
                if reduced >= gap or not floor - step / 2 < order < items.upper[item] + step / 2:
                    break
                complete &= count < MAX_CHANGES_PER_ITEM
                found.append((float(item), order, max(reduced, 0.0)))
    table = np.empty((len(found), 3))
    for at, change in enumerate(found):
        table[at, ITEM], table[at, ORDER], table[at, REDUCED_COST] = change
    ranked = np.argsort(table[:, REDUCED_COST], kind="mergesort")
    return table[ranked[:MAX_CHANGES]], complete and len(found) <= MAX_CHANGES
