"""How long work tells a progress bar where it is."""

from collections.abc import Callable

#: A function that is called with what is being done, and the fraction of the whole that is done.
Progress = Callable[[str, float], None]


def part_of(
    progress: Progress | None, start: float, end: float, doing: str | None = None
) -> Progress:
    """Return the progress function for one stage of a larger piece of work.

    Args:
        progress: The progress function of the whole, or None if nobody is watching.
        start: The fraction of the whole that is done when the stage begins.
        end: The fraction of the whole that is done when the stage ends.
        doing: A text to show in place of the stage's own.
    """

    def report(text: str, fraction: float) -> None:
        if progress is not None:
            progress(doing or text, start + (end - start) * fraction)

    return report
