"""Random streams."""

import zlib

import numpy as np


def generator(seed: int, stream: str, index: int = 0) -> np.random.Generator:
    """Streams are told apart by name, so one part's draws never depend on another's."""
    return np.random.default_rng([seed, zlib.crc32(stream.encode()), index])
