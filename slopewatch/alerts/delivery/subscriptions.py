"""Cover any number of MQTT topics with a bounded number of subscriptions."""

from collections import defaultdict
from collections.abc import Iterable


def topic_filters(topics: Iterable[str], most: int) -> list[str]:
    """Return the topics themselves if there are at most `most`, or else filters that match them.

    Topics are merged from their last level forwards, so that few others match as well. Only those
    with the same number of levels can share a filter.

    >>> topic_filters(["hut/a/air", "hut/b/air", "dam/rain"], 3)
    ['dam/rain', 'hut/a/air', 'hut/b/air']
    >>> topic_filters(["hut/a/air", "hut/b/air", "dam/rain"], 2)
    ['dam/rain', 'hut/+/air']
    """
    paths = {tuple(topic.split("/")) for topic in topics}
    groups: dict[object, list[tuple[str, ...]]] = {}
    for shared in range(max(map(len, paths), default=0), -1, -1):
        groups = defaultdict(list)
        for path in paths:
            groups[len(path), path[:shared]].append(path)
        if len(groups) <= most:
            break
    return sorted(
        "/".join(level[0] if len(set(level)) == 1 else "+" for level in zip(*group, strict=True))
        for group in groups.values()
    )
