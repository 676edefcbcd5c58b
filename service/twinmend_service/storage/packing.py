"""Plain data with arrays in it, as MessagePack. An array is extension 1, in NumPy's format."""

import io
from typing import Any

import msgspec
import numpy as np

from twinmend.arrays import frozen

_ARRAY = 1


def pack(data: Any) -> bytes:
    return msgspec.msgpack.encode(data, enc_hook=_pack_array)


def unpack(packed: bytes) -> Any:
    return msgspec.msgpack.decode(packed, ext_hook=_unpack_array)


def _pack_array(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    buffer = io.BytesIO()
    np.save(buffer, value, allow_pickle=False)
    return msgspec.msgpack.Ext(_ARRAY, buffer.getvalue())


def _unpack_array(_code: int, data: memoryview) -> Any:
    return frozen(np.load(io.BytesIO(data), allow_pickle=False))
