"""Sorting many replicates at once, by a network that treats them all alike.

It is Batcher's (1968) bitonic sort. Each comparison orders WIDTH replicates in one instruction, and
eight areas stay in registers for three levels of the network.
"""

import functools

import numpy as np
from numpy.typing import NDArray

from simstudy.numerics.arrays import Floats, dense
from simstudy.numerics.jit import kernel
from simstudy.numerics.vectors import WIDTH, load, ordered, store

_MOST_AREAS = 4096  # Beyond this NumPy's sort is as fast, since a network grows as A log^2 A.
_TILES = 8  # Tiles filled together, so that whole lines of the cache are read and written.
_ABREAST = _TILES * WIDTH


def suits(shape: tuple[int, ...]) -> bool:
    """Whether `sort_columns` takes the transpose of a batch with this shape."""
    return len(shape) == 2 and shape[0] >= _ABREAST and shape[1] <= _MOST_AREAS


def sort_columns(columns: Floats) -> Floats:
    """Each column of an (area, replicate) array without NaN, in rising order."""
    areas = len(columns)
    out = np.empty(columns.shape)
    # Rows past the areas hold infinity, which every comparison leaves where it is.
    room = np.full((_TILES * (areas + 8) + 1) * WIDTH, np.inf)
    skip = -room.ctypes.data // 8 % WIDTH  # No vector then straddles two lines of the cache.
    tiles = room[skip : skip - WIDTH].reshape(_TILES, -1)
    _sort(columns, _merges(areas), tiles, out)
    return out


@functools.lru_cache(maxsize=64)
def _merges(areas: int) -> NDArray[np.uint16]:
    """The steps that merge sorted runs of 8 rows into runs of 16, 32, and so on.

    A step is the 8 places to load, the 8 places to store, and its levels of comparisons, 1 to 3.
    """
    steps, run = [np.empty((0, 17), dtype=int)], 8
    while run < areas:
        run *= 2
        every = np.arange(-(-areas // run) * run)
        for levels in range(run.bit_length() - 1, 0, -3):
            stride = 2 ** max(levels - 3, 0)
            stored = every[every // stride % 8 == 0, None] + stride * np.arange(8)
            loaded = stored.copy()
            if 2**levels == run:  # A merge starts by comparing each row with its mirror image.
                loaded[:, 4:] = stored[:, :4] ^ (run - 1)
                stored[:, 4:] = loaded[:, :3:-1]
            needed = (stored[:, 1] < areas) & (stored[:, 0] // run * run + run // 2 < areas)
            places = WIDTH * np.minimum(np.hstack([loaded, stored])[needed], areas)
            steps.append(np.column_stack([places, np.full(len(places), min(levels, 3))]))
    return dense(np.concatenate(steps), np.uint16)


@kernel
def _sort(columns: Floats, merges: NDArray[np.uint16], tiles: Floats, out: Floats) -> None:
    areas, replicates = columns.shape
    length = tiles.shape[1]
    for first in range(0, replicates, _ABREAST):
        start = min(first, replicates - _ABREAST)  # The last tiles may overlap others.
        for i in range(areas):
            for t in range(_TILES):
                vector = load(columns, i * replicates + start + t * WIDTH)
                store(tiles, t * length + i * WIDTH, vector)
        for t in range(_TILES):
            _sort_eights(tiles[t], areas)
            _merge(tiles[t], merges)
        for i in range(areas):
            for t in range(_TILES):
                vector = load(tiles, t * length + i * WIDTH)
                store(out, i * replicates + start + t * WIDTH, vector)


@kernel
def _sort_eights(tile: Floats, areas: int) -> None:
    for at in range(0, areas * WIDTH, 8 * WIDTH):
        a, b = ordered(load(tile, at), load(tile, at + WIDTH))
        c, d = ordered(load(tile, at + 2 * WIDTH), load(tile, at + 3 * WIDTH))
        e, f = ordered(load(tile, at + 4 * WIDTH), load(tile, at + 5 * WIDTH))
        g, h = ordered(load(tile, at + 6 * WIDTH), load(tile, at + 7 * WIDTH))
        (a, c), (b, d), (e, g), (f, h) = ordered(a, c), ordered(b, d), ordered(e, g), ordered(f, h)
        (b, c), (f, g) = ordered(b, c), ordered(f, g)
        (a, e), (b, f), (c, g), (d, h) = ordered(a, e), ordered(b, f), ordered(c, g), ordered(d, h)
        (c, e), (d, f) = ordered(c, e), ordered(d, f)
        (b, c), (d, e), (f, g) = ordered(b, c), ordered(d, e), ordered(f, g)
        rows = a, b, c, d, e, f, g, h
        for k in range(8):
            store(tile, at + k * WIDTH, rows[k])


@kernel
def _merge(tile: Floats, steps: NDArray[np.uint16]) -> None:
    for s in range(len(steps)):
        a, b = load(tile, steps[s, 0]), load(tile, steps[s, 1])
        c, d = load(tile, steps[s, 2]), load(tile, steps[s, 3])
        e, f = load(tile, steps[s, 4]), load(tile, steps[s, 5])
        g, h = load(tile, steps[s, 6]), load(tile, steps[s, 7])
        if steps[s, 16] == 3:
            (a, e), (b, f) = ordered(a, e), ordered(b, f)
            (c, g), (d, h) = ordered(c, g), ordered(d, h)
        if steps[s, 16] >= 2:
            (a, c), (b, d) = ordered(a, c), ordered(b, d)
            (e, g), (f, h) = ordered(e, g), ordered(f, h)
        rows = ordered(a, b) + ordered(c, d) + ordered(e, f) + ordered(g, h)
        for k in range(8):
            store(tile, steps[s, 8 + k], rows[k])
