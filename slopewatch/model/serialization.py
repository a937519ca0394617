"""Serialize records: as strict JSON for users, and as JSON beside binary arrays for the journal.

In a stored record, each array is replaced by `{"$array": [dtype, offset, *shape]}`, which points
into one blob. The blob is byte-shuffled, as by HDF5's shuffle filter: an array's first bytes come
first, then its second bytes, and so on. That compresses far better than whole numbers do.
"""

import base64
import functools
import json
import math
import operator
import zlib
from collections.abc import Callable, Sequence
from typing import Annotated, Any, TypeAlias, TypeVar

import numpy as np
import pydantic_core
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator, TypeAdapter, ValidationError

from slopewatch.model.arrays import Samples
from slopewatch.model.times import to_iso

Record = TypeVar("Record")
_ARRAY = "$array"
_ARRAY_KEY = f'{{"{_ARRAY}":'.encode()
_FLOAT32_MANTISSA_BITS = 23
_CURVE_MANTISSA_BITS = 15  # a relative error of 2e-5
_GRID_MANTISSA_BITS = 7  # 0.4 %: azimuth grids are only drawn, and their peaks are stored apart
_ARRAY_ZLIB_LEVEL = 1  # the low bytes are noise, which a higher level cannot compress either
_LEAST_COMPRESSED_BYTES = 512
_adapter: Callable[[type], TypeAdapter[Any]] = functools.cache(TypeAdapter)


def to_document(value: Any, on_array: Callable[[Samples], Any] = np.ndarray.tolist) -> Any:
    """Convert to plain JSON values, each array by `on_array`. NaN and infinity become None.

    >>> to_document({"ratio": np.array([1.5, np.nan])})
    {'ratio': [1.5, None]}
    """

    def from_numpy(item: Any) -> Any:
        return on_array(item) if isinstance(item, np.ndarray) else item.item()

    return pydantic_core.to_jsonable_python(value, inf_nan_mode="null", fallback=from_numpy)


def to_json(value: Any, on_array: Callable[[Samples], Any] = np.ndarray.tolist) -> str:
    """Write `to_document(value)` as compact, strict JSON in ASCII."""
    return json.dumps(to_document(value, on_array), allow_nan=False, separators=(",", ":"))


def public_document(record: Any) -> dict[str, Any]:
    """Convert a record to what users see: each `NAME_ns` becomes `NAME`, in ISO 8601."""
    return {
        key.removesuffix("_ns"): to_iso(value)
        if key.endswith("_ns") and value is not None
        else value
        for key, value in to_document(record).items()
    }


def pack(record: Any, *, is_kept: bool = True) -> tuple[bytes, bytes | None]:
    """Serialize a record for the journal.

    Args:
        is_kept: For long enough that compressing its arrays is worth the time.

    Returns:
        Its JSON summary, and the blob of its arrays if it has any, both compressed with zlib.
        They are kept apart so that retention can drop the arrays first.
    """
    summary, blob = _encode(record)
    level = _ARRAY_ZLIB_LEVEL if is_kept else zlib.Z_NO_COMPRESSION
    arrays = zlib.compress(blob, level) if _ARRAY_KEY in summary else None
    return zlib.compress(summary), arrays


def unpack(kind: type[Record], summary: bytes | str, arrays: bytes | None = None) -> Record:
    """Restore a record from `pack` or `to_json`. Without `arrays`, every array comes back empty."""
    text = summary if isinstance(summary, str) else zlib.decompress(summary)
    return _decode(kind, text, None if arrays is None else zlib.decompress(arrays))


def needs_arrays(summary: bytes) -> bool:
    """Tell whether a summary from `pack` refers to any array."""
    return _ARRAY_KEY in zlib.decompress(summary)


def rounded_for_storage(record: Record) -> Record:
    """Round a record's arrays to the journal's precision, so that storing it changes nothing."""
    arrays: list[Samples] = []

    def set_aside(item: Any) -> Any:
        if not isinstance(item, np.ndarray):
            return item.item()
        arrays.append(item)
        return len(arrays) - 1

    text = pydantic_core.to_json(record, inf_nan_mode="null", fallback=set_aside)
    return _validate(type(record), text, _rounded(arrays).__getitem__)


def dump_state(state: Any) -> Any:
    """Convert a dataclass of learnt state to plain JSON values. Its arrays must be `Packed`."""
    return _adapter(type(state)).dump_python(state, mode="json")


def load_state(kind: type[Record], document: Any) -> Record:
    """Restore what `dump_state` gave. Raises ValueError unless it has exactly today's fields."""
    state: Record = _adapter(kind).validate_python(document)
    if _keys(dump_state(state)) != _keys(document):
        raise ValueError("its fields are not those of this release")
    return state


def _keys(document: Any) -> Any:
    if isinstance(document, dict):
        return {key: _keys(value) for key, value in document.items()}
    return list(map(_keys, document)) if isinstance(document, list) else None


def _rounded(arrays: list[Samples]) -> list[Samples]:
    """Copy arrays, and round those of floats. They are small, so all take one pass together."""
    results = [array if array.dtype.kind == "f" else array.copy() for array in arrays]
    for is_grid, kept in ((False, _CURVE_MANTISSA_BITS), (True, _GRID_MANTISSA_BITS)):
        places = [
            i for i, a in enumerate(arrays) if a.dtype.kind == "f" and is_grid == (a.ndim == 2)
        ]
        if not places:
            continue
        dropped = _FLOAT32_MANTISSA_BITS - kept
        single = np.concatenate([arrays[at] for at in places], axis=None, dtype=np.float32)
        bits = (single.view(np.uint32) + (1 << dropped - 1)) >> dropped << dropped
        values = np.where(np.isfinite(single), bits.view(np.float32), np.float32("nan"))
        for at in places:
            size = arrays[at].size
            results[at], values = values[:size].reshape(arrays[at].shape).copy(), values[size:]
    return results


def _encode(record: Any) -> tuple[bytes, bytes]:
    blob = bytearray()

    def store(array: Samples) -> dict[str, Any]:
        code, planes = _shuffle(array)
        blob.extend(planes)
        return {_ARRAY: [code, len(blob) - len(planes), *array.shape]}

    return to_json(record, store).encode(), bytes(blob)


def _decode(kind: type[Record], text: bytes | str, blob: bytes | None) -> Record:
    def fetch(reference: dict[str, Any]) -> Samples:
        code, offset, *shape = reference[_ARRAY]
        if blob is None:
            return np.empty([0] * len(shape), code)
        return _unshuffle(code, shape, blob, offset)

    return _validate(kind, text, fetch)


def _validate(kind: type[Record], text: bytes | str, fetch: Callable[[Any], Samples]) -> Record:
    """Build a record from JSON, with the array that `fetch` gives for each reference."""
    record: Record
    try:
        record = _adapter(kind).validate_json(text, context=fetch)
    except ValidationError as error:
        # JSON has no NaN, so a null where a float must be stands for one.
        document = json.loads(text)
        for problem in error.errors():
            if problem["type"] == "float_type" and problem["input"] is None:
                *path, key = problem["loc"]
                functools.reduce(operator.getitem, path, document)[key] = math.nan
        record = _adapter(kind).validate_python(document, context=fetch)
    return record


def _shuffle(array: Samples) -> tuple[str, bytes]:
    """Return an array's little-endian type code, and its byte planes."""
    little = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
    planes = little.reshape(-1).view(np.uint8).reshape(-1, little.itemsize).T
    return little.dtype.str, planes.tobytes()


def _unshuffle(code: str, shape: Sequence[int], planes: bytes, offset: int = 0) -> Samples:
    count, width = math.prod(shape), int(code[2:])
    interleaved = np.ndarray((count, width), np.uint8, planes, offset, (1, count)).copy()
    return np.ndarray(shape, code, interleaved)


def _to_text(array: Samples) -> str:
    code, planes = _shuffle(array)
    # Most of a state's arrays are short, and would shrink too little to pay for the time.
    level = _ARRAY_ZLIB_LEVEL if len(planes) >= _LEAST_COMPRESSED_BYTES else zlib.Z_NO_COMPRESSION
    data = base64.b64encode(zlib.compress(planes, level)).decode()
    return " ".join([code, *map(str, array.shape), data])


def _from_text(text: Any) -> Samples:
    try:
        code, *shape, data = text.split(" ")
        return _unshuffle(code, list(map(int, shape)), zlib.decompress(base64.b64decode(data)))
    except (AttributeError, TypeError, zlib.error) as error:
        raise ValueError(str(error)) from None  # which pydantic reports as invalid input


Packed: TypeAlias = Annotated[
    NDArray[np.floating[Any]], PlainValidator(_from_text), PlainSerializer(_to_text)
]
"""An array that pydantic writes inline, as short text that keeps every bit."""
