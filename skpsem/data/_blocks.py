"""Work on many rows a block at a time, and merge what the blocks come to."""

from collections.abc import Callable, Iterable
from typing import TypeVar

Part = TypeVar("Part")

# Blocks of this many cells stay in the processor's cache, and bound the memory in use.
_BLOCK_CELLS = 1 << 18
_FAN_IN = 16


def chunks(length: int, width: int, at_least: int = 1) -> list[slice]:
    """Cut `length` items of `width` numbers each into slices of a few megabytes."""
    step = max(_BLOCK_CELLS // max(width, 1), at_least)
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def blocks(n_rows: int, n_columns: int, at_least: int = 4096) -> list[slice]:
    """Return chunks of rows. There is always one, and it is `:` if that is all."""
    parts = chunks(n_rows, n_columns, at_least)
    return parts if len(parts) > 1 else [slice(None)]


def merge_as_tree(parts: Iterable[Part], merge: Callable[[list[Part]], Part]) -> Part:
    """Merge neighbours as they arrive, keeping their order.

    Few parts wait at any time. Where merging does not shrink them, as when each row has its own
    pattern of gaps, a running total would be copied once for each part; here, once for each level.
    """
    levels: list[list[Part]] = []
    for part in parts:
        for waiting in levels:
            waiting.append(part)
            if len(waiting) < _FAN_IN:
                break
            part = merge(waiting.copy())
            waiting.clear()
        else:
            levels.append([part])
    rest = [part for waiting in reversed(levels) for part in waiting]
    return merge(rest) if len(rest) > 1 else rest[0]
