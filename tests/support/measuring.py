"""Many tests replay the same samples. Each window is measured once, for all test processes."""

import contextlib
import dataclasses
import hashlib
import os
import pickle

import numpy as np


def remembered(measure, folder):
    """Wrap a pure function of a window and settings, so that it answers from `folder` if it can."""
    folder.mkdir(exist_ok=True)

    def recall(window, settings, **options):
        digest = hashlib.sha256(repr((settings, options)).encode())
        for field in dataclasses.fields(window):
            value = getattr(window, field.name)
            if isinstance(value, np.ndarray):
                digest.update(np.ascontiguousarray(value))
                value = value.dtype.str, value.shape
            digest.update(pickle.dumps(value))
        path = folder / digest.hexdigest()
        if path.exists():
            return pickle.loads(path.read_bytes())
        result = measure(window, settings, **options)
        # Renamed once whole, since another process may be about to read it.
        with contextlib.suppress(OSError):  # a test may have filled the disk
            (partial := path.with_suffix(f".{os.getpid()}")).write_bytes(pickle.dumps(result))
            partial.replace(path)
        return result

    return recall
