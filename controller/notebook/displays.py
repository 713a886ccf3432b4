"""How a measurement and a diagnosis show in a notebook.

Each is given here as the document that `--json` prints for it.
"""

from collections.abc import Mapping
from itertools import islice
from typing import Any

from controller.messages.wording import duration_text, listed, scale_text
from controller.notebook import markup, pictures

#: A table shows at most this many rows, so that a cell's output fits on a screen.
_MOST_ROWS = 20
#: A resistance that is known to better than this is shown to the ohm, and others to ten ohms.
_FINE_SIGMA_OHMS = 10

Document = Mapping[str, Any]


def measurement_html(document: Document) -> str:
    """Return a table of the edges' resistances beside a plot of one twin against the other."""
    edges = document["edges"]
    title = f"Resistances of {len(edges):,} edges"
    body = markup.side_by_side(_edge_table(edges), _twins_picture(edges))
    return markup.card(title, body, markup.lines(_measurement_notes(document)))


def diagnosis_html(document: Document) -> str:
    """Return the doctor's findings, with what it measured and what it skipped."""
    findings = [(found["kind"], found["where"], found["advice"]) for found in document["findings"]]
    if findings:
        noun = "faults" if len(findings) > 1 else "fault"
        title = f"The doctor found {len(findings)} {noun}"
        faults = markup.table(findings[:_MOST_ROWS], ["fault", "where", "what to do"])
    else:
        title = "The doctor found no fault"
        faults = ""
    if document["not_put_back"] or document["unverified"]:
        title += ", and the edges may have changed"

    figures = {}
    if document["read_noise_volts"] is not None:
        figures["read noise"] = f"{document['read_noise_volts'] * 1e3:.2g} mV"
    figures["clocks sent"] = f"{document['clocks']:,}"
    figures["rig time"] = duration_text(document["rig_time_s"])
    if document["not_put_back"]:
        figures["not put back"] = listed(document["not_put_back"])
    if document["unverified"]:
        figures["not seen to be back"] = listed(document["unverified"])

    notes = []
    if len(findings) > _MOST_ROWS:
        notes.append(f"The first {_MOST_ROWS} faults are listed; findings has them all.")
    for skipped in document["skipped"][:_MOST_ROWS]:
        notes.append(f"Skipped {skipped['check']}: {skipped['why']}")
    notes += document["notes"]
    return markup.card(title, faults, markup.table(figures.items()), markup.lines(notes))


def _edge_table(edges: Mapping[str, Document]) -> str:
    has_codes = any(edge.get("free_code") is not None for edge in edges.values())
    header = ["edge", "free (kΩ)", "clamped (kΩ)"]
    if has_codes:
        header.append("code")

    rows = []
    for name, edge in islice(edges.items(), _MOST_ROWS):
        row = [name, _kilohms_text(edge, "free"), _kilohms_text(edge, "clamped")]
        if has_codes:
            code = edge.get("free_code")
            row.append("" if code is None else f"{code:.0f}")
        rows.append(row)
    return markup.table(rows, header, numbers=True)


def _twins_picture(edges: Mapping[str, Document]) -> str:
    """Return the plot of the edges that were measured in both twins, or "" if none was."""
    measured = [
        edge
        for edge in edges.values()
        if edge["free_ohms"] is not None and edge["clamped_ohms"] is not None
    ]
    if not measured:
        return ""
    free_ohms = [edge["free_ohms"] for edge in measured]
    clamped_ohms = [edge["clamped_ohms"] for edge in measured]
    return pictures.twins_compared(free_ohms, clamped_ohms)


def _measurement_notes(document: Document) -> list[str]:
    edges = document["edges"]
    notes = []
    if len(edges) > _MOST_ROWS:
        notes.append(f"The first {_MOST_ROWS} edges are listed; to_pandas() has them all.")

    # Only the first line is used, because the second names flags of the command line.
    full_scale_note = scale_text(document["scale"], document["scale_sigma"], document["clocks"])
    scale_note = full_scale_note.splitlines()[0]
    if document["scale"] == "relative":
        scale_note += " To fix it, give measure a calibration, a reference or clock=True."
    notes.append(scale_note)

    doubts = {
        "Cut": [name for name, edge in edges.items() if edge["cut"]],
        "Shorted": document["shorted"],
        "Not measured": document["not_measured"],
        "Uncertain": document["uncertain"],
    }
    notes += [f"{doubt}: {listed(names)}." for doubt, names in doubts.items() if names]
    return [*notes, *document["notes"]]


def _kilohms_text(edge: Document, twin: str) -> str:
    ohms = edge[f"{twin}_ohms"]
    sigma_ohms = edge[f"{twin}_sigma_ohms"]
    if ohms is None:
        return "cut" if edge["cut"] else "not measured"
    if sigma_ohms is None:
        return f"{ohms / 1e3:.2f}"
    digits = 3 if sigma_ohms < _FINE_SIGMA_OHMS else 2
    return f"{ohms / 1e3:.{digits}f} ± {sigma_ohms / 1e3:.{digits}f}"
