"""The name of a file that holds one task."""

import re
from collections import Counter
from collections.abc import Sequence

_MOST_CHARACTERS = 40  # at four bytes each, still within what file systems allow


def task_file_names(name: str, tasks: Sequence[str]) -> list[str]:
    """Such as graph.task-women.graphml, for each task.

    Tasks that would share a file, even on a system that ignores case, are told apart by their index.
    """
    words = [re.sub(r"[^\w+-]+", "_", task)[:_MOST_CHARACTERS] for task in tasks]
    uses = Counter(word.casefold() for word in words)
    stem, suffix = name.split(".")
    return [
        f"{stem}.task-{word}{f'.{index}' * (uses[word.casefold()] > 1)}.{suffix}" for index, word in enumerate(words)
    ]
