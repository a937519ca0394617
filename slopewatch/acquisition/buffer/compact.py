"""Hold the older samples of a rolling buffer in less memory."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from slopewatch.acquisition.packets import Bundle
from slopewatch.model.records import Packet


class Compacted:
    """Packets of one kind in one array: of their 16-bit differences, where those lose nothing."""

    __slots__ = ("_bundle", "_first", "_offsets", "_starts_ns")

    def __init__(self, packets: Sequence[Packet]) -> None:
        (bundle,) = Bundle.of(packets)
        self._starts_ns = np.array([packet.start_ns for packet in packets])
        self._offsets = np.cumsum([0, *(len(packet.samples) for packet in packets)])
        self._first = None
        if bundle.samples.dtype == np.int32:
            steps = np.diff(bundle.samples, prepend=bundle.samples[0])
            if np.array_equal(narrow := steps.astype(np.int16), steps):
                self._first, bundle = bundle.samples[0], replace(bundle, samples=narrow)
        self._bundle = bundle

    def load(self, starting_at_ns: int | None = None) -> Iterator[Packet]:
        """Yield all its samples, or only the packet that came with this start."""
        bundle = self._bundle
        if self._first is not None:
            bundle = replace(bundle, samples=bundle.samples.cumsum(dtype=np.int32) + self._first)
        if starting_at_ns is None:
            yield from bundle.packets()
            return
        for index in np.flatnonzero(self._starts_ns == starting_at_ns):
            samples = bundle.samples[self._offsets[index] : self._offsets[index + 1]]
            yield from Bundle(bundle.kind, [starting_at_ns], [0], samples).packets()
