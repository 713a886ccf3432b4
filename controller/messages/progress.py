"""How long work tells a progress bar where it is."""

from collections.abc import Callable

#: Called with what is being done, and the fraction of the whole that is done.
Progress = Callable[[str, float], None]


def part_of(
    progress: Progress | None, start: float, end: float, doing: str | None = None
) -> Progress:
    """For a stage that takes the whole from `start` to `end`, optionally under another name."""

    def report(text: str, fraction: float) -> None:
        if progress is not None:
            progress(doing or text, start + (end - start) * fraction)

    return report
