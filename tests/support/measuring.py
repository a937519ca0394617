"""Many tests replay the same samples. Each window is measured once, for all test processes."""

import contextlib
import hashlib
import io
import os
import pickle


def share_measurements(folder, replace=setattr):
    """Remember whole jobs, and beneath them the windows, which other packets may give too."""
    from slopewatch.pipeline import job
    from slopewatch.processors import measure

    folder.mkdir(exist_ok=True)
    replace(job, "_measured", _remembered(job._measured, folder))
    replace(measure, "measure", _remembered(measure.measure, folder))


def _remembered(function, folder):
    """Wrap a pure function, so that it answers from `folder` if it can."""

    def recall(*arguments, **options):
        pickler = pickle.Pickler(key := io.BytesIO(), protocol=5)
        pickler.fast = True  # so that equal values give equal bytes, whichever are one object
        pickler.dump((arguments, options))
        path = folder / hashlib.sha256(key.getbuffer()).hexdigest()
        if path.exists():
            return pickle.loads(path.read_bytes())
        result = function(*arguments, **options)
        # Renamed once whole, since another process may be about to read it.
        with contextlib.suppress(OSError):  # a test may have filled the disk
            (partial := path.with_suffix(f".{os.getpid()}")).write_bytes(pickle.dumps(result))
            partial.replace(path)
        return result

    return recall
