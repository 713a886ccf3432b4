"""How long work tells a progress bar where it is."""

from collections.abc import Callable

#: A function that is called with what is being done, and the fraction of the whole that is done.
Progress = Callable[[str, float], None]


def part_of(
    progress: Progress | None, start: float, end: float, doing: str | None = None
) -> Progress:
    """Return the progress function for a stage of work, from the fraction `start` to `end`.

    It reports to `progress`, if there is one, and shows any `doing` in place of the stage's text.
    """

    def report(text: str, fraction: float) -> None:
        if progress is not None:
            progress(doing or text, start + (end - start) * fraction)

    return report
