"""How a run shows in a notebook."""

from controller.figures.style import ErrorAxis
from controller.messages.wording import COUNT_TEXTS, bench_text, duration_text, sentence
from controller.notebook import markup, pictures
from controller.records.summary import Summary
from controller.records.verdict import comparison_table, verdict
from drivers.ports import Floats


def run_html(
    name: str,
    summary: Summary,
    folder: str | None,
    curve: tuple[Floats, Floats] | None,
    *,
    ended_early: bool = False,
) -> str:
    """Return a run's warnings, its figures beside its error curve, and its baseline.

    Args:
        name: The task's name.
        summary: The run's summary.
        folder: Where the run is recorded, or None if it is not.
        curve: The steps and their errors, or None for no picture.
        ended_early: Whether the clock was stopped early. Such a run has no plateau.
    """
    figures = {
        "untrained error": summary.error_text(summary.initial),
        "final error": summary.error_text(summary.final),
        "plateau": summary.error_text(summary.plateau),
        "best": summary.error_text(summary.best),
        "steps": f"{summary.steps:,}",
        "rig time": duration_text(summary.time_s),
    }
    if ended_early:
        del figures["plateau"]
    picture = ""
    if curve is not None:
        axis = ErrorAxis(summary.metric, summary.target, summary.units_per_volt)
        picture = pictures.error_curve(*curve, axis)

    return markup.card(
        f"{name}: {summary.status} ({bench_text(summary.simulated)})",
        markup.warnings(map(sentence, summary.warnings)),
        markup.side_by_side(markup.table(figures.items()), picture),
        _comparison_html(summary),
        markup.lines(_notes(summary, folder)),
    )


def _comparison_html(summary: Summary) -> str:
    table = comparison_table(summary)
    if table is None:
        return ""
    html = markup.table(table.rows, table.header, numbers=True)
    if verdict(summary):
        html += markup.lines([sentence(verdict(summary))])
    return html


def _notes(summary: Summary, folder: str | None) -> list[str]:
    notes = [f"Why it ended: {summary.reason}."]
    for kind, count in summary.counts.items():
        notes.append(sentence(f"{COUNT_TEXTS.get(kind, kind)}: {count:,}"))
    if summary.inferred:
        notes.append("The errors along the way are inferred from one probe for each input.")
    if folder is None:
        notes.append("It was not recorded.")
    else:
        notes.append(f"Recorded in {folder}")
    return notes
