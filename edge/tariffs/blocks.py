"""What a month's kWh or kW cost, where the price changes with how many there are."""

from collections.abc import Iterable, Iterator
from math import inf
from typing import NamedTuple

# A quantity that passes a limit by less than this does so only by rounding.
_ROUNDING = 1e-7


class Block(NamedTuple):
    """Above `low` and up to `high`, each unit costs `price`. `lump` is paid for entering it."""

    low: float
    high: float
    price: float
    lump: float = 0.0

    def used(self, quantity: float) -> float:
        return max(min(quantity, self.high) - self.low, 0)

    def is_entered(self, quantity: float) -> bool:
        return self.low == 0 or quantity > self.low + _ROUNDING


# From zero to infinity, with no gap.
Blocks = tuple[Block, ...]


def blocks_of(tiers: Iterable[tuple[float | None, float]]) -> Blocks:
    """From each tier's limit and price. Beyond the last limit the price is nil."""
    blocks, low = [], 0.0
    for limit, price in tiers:
        blocks.append(Block(low, inf if limit is None else limit, price))
        low = blocks[-1].high
    return (*blocks, Block(low, inf, 0.0)) if low < inf else tuple(blocks)


def cost_of(blocks: Blocks, quantity: float) -> float:
    """
    >>> cost_of((Block(0, 2, 1, lump=100), Block(2, inf, 3, lump=50)), 4)
    158
    """
    return sum(b.price * b.used(quantity) + b.lump * b.is_entered(quantity) for b in blocks)


def price_above(blocks: Blocks, quantity: float) -> float:
    """Of the next unit."""
    return next((block for block in blocks if quantity < block.high), blocks[-1]).price


def convex_prices(blocks: Blocks, steep: float) -> Iterator[tuple[float, ...]]:
    """For each block, prices that only rise, are true within it, and flatter no other.

    A linear programme can take no others. The least of these costs is the true one, given a
    `steep` price that nothing would pay to pass a lump.

    >>> list(convex_prices((Block(0, 2, 3), Block(2, 5, 1), Block(5, inf, 1, lump=9)), 99))
    [(3, 3, 99), (1, 1, 99), (1, 1, 1)]
    """
    for number in range(len(blocks)):
        prices = [block.price for block in blocks]
        for lower in range(number - 1, -1, -1):
            prices[lower] = min(prices[lower], prices[lower + 1])
        for higher in range(number + 1, len(blocks)):
            prices[higher] = max(
                steep if blocks[higher].lump else prices[higher], prices[higher - 1]
            )
        yield tuple(prices)
