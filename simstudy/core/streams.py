"""Random streams, each keyed by what it is for and never by who runs it or when."""

import hashlib

import numpy as np

# Raise this whenever the same scenario comes to give other draws. Cubes record it, from 2 on.
STREAMS = 3


def stream(*key: object) -> np.random.Generator:
    """The generator for a key of strings and whole numbers.

    The key is hashed to a fixed length, because SeedSequence pads short keys with zeros.
    """
    digest = hashlib.sha256(repr(key).encode()).digest()
    return np.random.Generator(
        np.random.SFC64(np.random.SeedSequence(np.frombuffer(digest, "<u4")))
    )
