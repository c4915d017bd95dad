"""Sorting many replicates at once, by a network that treats them all alike.

It is Batcher's (1968) bitonic sort. Each comparison orders WIDTH replicates in one instruction, and
eight areas stay in registers for three levels of the network.
"""

import numpy as np

from simstudy.numerics.dense import Floats
from simstudy.numerics.jit import kernel
from simstudy.numerics.vectors import WIDTH, load, ordered, prefetch, splat, store

_MOST_AREAS = 4096  # Beyond this NumPy's sort is as fast, since a network grows as A log^2 A.
_TILES = 4  # Tiles filled together, so that whole lines of the cache are read and written.
_ABREAST = _TILES * WIDTH


def suits(shape: tuple[int, ...]) -> bool:
    """Whether the functions here take the transpose of a batch with this shape."""
    return len(shape) == 2 and shape[0] >= _ABREAST and shape[1] <= _MOST_AREAS


def sort_columns(columns: Floats) -> Floats:
    """Each column of an (area, replicate) array without NaN, in rising order."""
    out = np.empty(columns.shape)
    _sort(columns, _tiles(len(columns)), out)
    return out


def sorted_error_moments(columns: Floats, truth: Floats, times: int) -> Floats:
    """`comparing.error_moments` of the sorted columns, which are never stored."""
    out = np.empty((6, columns.shape[1]))
    _compare(columns, truth, times, _tiles(len(columns)), out)
    return out


def _tiles(areas: int) -> Floats:
    """Each is (area, WIDTH). Rows past the areas hold infinity, which no comparison moves."""
    rows = max(8, 2 ** (areas - 1).bit_length())
    room = np.full((_TILES * (rows + 2) + 1) * WIDTH, np.inf)
    skip = -room.ctypes.data // 8 % WIDTH  # No vector then straddles two lines of the cache.
    return room[skip : skip - WIDTH].reshape(_TILES, -1)


@kernel
def _sort(columns: Floats, tiles: Floats, out: Floats) -> None:
    areas, replicates = columns.shape
    for first in range(0, replicates, _ABREAST):
        start = min(first, replicates - _ABREAST)  # The last tiles may overlap those before.
        _sort_tiles(columns, start, tiles)
        for i in range(areas):
            for t in range(_TILES):
                vector = load(tiles, t * tiles.shape[1] + i * WIDTH)
                store(out, i * replicates + start + t * WIDTH, vector)


@kernel
def _compare(columns: Floats, truth: Floats, times: int, tiles: Floats, out: Floats) -> None:
    areas, replicates = columns.shape
    lanes, share = np.empty((areas, WIDTH)), splat(1 / areas)
    for first in range(0, replicates, _ABREAST):
        start = min(first, replicates - _ABREAST)
        _sort_tiles(columns, start, tiles)
        for t in range(_TILES):
            r, at = start + t * WIDTH, t * tiles.shape[1]
            owner = r // times
            shared = owner == (r + WIDTH - 1) // times
            if times > 1 and not shared:
                for lane in range(WIDTH):
                    own = (r + lane) // times
                    for i in range(areas):
                        lanes[i, lane] = truth[i, own]
            origin = load(tiles, at)
            dd = d = dx = x = xx = splat(0.0)
            for i in range(areas):
                if times == 1:
                    true = load(truth, i * replicates + r)
                    prefetch(truth, i * replicates + r + _ABREAST)
                else:
                    true = splat(truth[i, owner]) if shared else load(lanes, i * WIDTH)
                value = load(tiles, at + i * WIDTH)
                error, distance = value - true, value - origin
                dd, d, dx = dd + error * error, d + error, dx + error * distance
                x, xx = x + distance, xx + distance * distance
            rows = dd * share, d * share, dx * share, x * share, xx * share, origin
            for k in range(6):
                store(out, k * replicates + r, rows[k])


@kernel
def _sort_tiles(columns: Floats, start: int, tiles: Floats) -> None:
    """Fill the tiles from the columns at `start`, and sort each."""
    areas, replicates = columns.shape
    for i in range(areas):
        for t in range(_TILES):
            vector = load(columns, i * replicates + start + t * WIDTH)
            store(tiles, t * tiles.shape[1] + i * WIDTH, vector)
    for t in range(_TILES):
        tile = tiles[t]
        for i in range(t % 2, areas, 2):  # The processor does not foresee so many rows itself.
            prefetch(columns, i * replicates + start + _ABREAST + t // 2 * 2 * WIDTH + 7)
        _sort_eights(tile, areas)
        _merge(tile, areas)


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
def _merge(tile: Floats, areas: int) -> None:
    """Merge sorted runs of 8 rows into runs of 16, then 32, and so on.

    Merging into a run of 2^k takes k levels, at distances that halve. A step does up to three.
    """
    run, end = 8 * WIDTH, areas * WIDTH
    while run < end:
        run *= 2
        reach = run  # The next level compares within spans of this length.
        last = min(end, (end + run // 2 - 1) // run * run)  # A run without a second half is done.
        while reach > WIDTH:
            stride = max(reach // 8, WIDTH)
            for span in range(0, last, 8 * stride):
                for low in range(span, min(span + stride, end - stride), WIDTH):
                    # The first level compares each row with its mirror image.
                    high = 2 * span + 5 * stride - WIDTH - low if reach == run else low + 4 * stride
                    a, b = load(tile, low), load(tile, low + stride)
                    c, d = load(tile, low + 2 * stride), load(tile, low + 3 * stride)
                    e, f = load(tile, high), load(tile, high + stride)
                    g, h = load(tile, high + 2 * stride), load(tile, high + 3 * stride)
                    if reach == run:
                        (a, h), (b, g) = ordered(a, h), ordered(b, g)
                        (c, f), (d, e) = ordered(c, f), ordered(d, e)
                    elif reach >= 8 * WIDTH:
                        (a, e), (b, f) = ordered(a, e), ordered(b, f)
                        (c, g), (d, h) = ordered(c, g), ordered(d, h)
                    if reach >= 4 * WIDTH:
                        (a, c), (b, d) = ordered(a, c), ordered(b, d)
                        (e, g), (f, h) = ordered(e, g), ordered(f, h)
                    rows = ordered(a, b) + ordered(c, d) + ordered(e, f) + ordered(g, h)
                    for k in range(4):
                        store(tile, low + k * stride, rows[k])
                        store(tile, high + k * stride, rows[4 + k])
            reach //= 8
