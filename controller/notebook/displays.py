"""How a run, a measurement and a diagnosis show in a notebook. Each is given as the document that `--json` prints."""

from collections.abc import Mapping
from itertools import islice
from typing import Any

from controller.messages.wording import (
    COUNT_TEXTS,
    bench_text,
    duration_text,
    error_text,
    listed,
    scale_text,
)
from controller.notebook import markup, pictures
from drivers.ports import Floats

_MOST_ROWS = 20

Document = Mapping[str, Any]


def run_html(
    name: str,
    summary: Document,
    folder: str | None,
    curve: tuple[Floats, Floats] | None,
    *,
    ended_early: bool = False,
) -> str:
    """`curve` has the steps and their errors."""
    errors = {
        "untrained error": "initial",
        "final error": "final",
        "plateau": "plateau",
        "best": "best",
    }
    if ended_early:
        del errors["plateau"]
    rows = [(label, error_text(summary[key], summary["metric"])) for label, key in errors.items()]
    rows += [("steps", f"{summary['steps']:,}"), ("rig time", duration_text(summary["time_s"]))]
    notes = [
        f"{count:,} {COUNT_TEXTS.get(kind, kind)}." for kind, count in summary["counts"].items()
    ]
    notes.insert(0, f"Why it ended: {summary['reason']}.")
    if summary["inferred"]:
        notes.append("The errors along the way are inferred from one probe for each input.")
    notes.append("It was not recorded." if folder is None else f"Recorded in {folder}")
    picture = "" if curve is None else pictures.error_curve(*curve, summary["metric"])
    title = f"{name}: {summary['status']} ({bench_text(summary['simulated'])})"
    return markup.card(title, markup.side_by_side(markup.table(rows), picture), markup.lines(notes))


def measurement_html(document: Document) -> str:
    edges = document["edges"]
    has_codes = any(edge.get("free_code") is not None for edge in edges.values())
    rows = [
        [
            name,
            _kilohms(edge, "free"),
            _kilohms(edge, "clamped"),
            *[_code(edge.get("free_code"))] * has_codes,
        ]
        for name, edge in islice(edges.items(), _MOST_ROWS)
    ]
    table = markup.table(
        rows, ["edge", "free (kΩ)", "clamped (kΩ)", *["code"] * has_codes], numbers=True
    )
    pairs = [(edge["free_ohms"], edge["clamped_ohms"]) for edge in edges.values()]
    pairs = [pair for pair in pairs if None not in pair]
    picture = pictures.twins_compared(*zip(*pairs, strict=True)) if pairs else ""

    # The second line of that text gives the flags of the command.
    notes = [
        scale_text(document["scale"], document["scale_sigma"], document["clocks"]).splitlines()[0]
    ]
    if document["scale"] == "relative":
        notes[0] += " To fix it, give measure a calibration, a reference or clock=True."
    if len(edges) > len(rows):
        notes.insert(0, f"The first {len(rows)} edges are listed; to_pandas() has them all.")
    doubts = {
        "Cut": [name for name, edge in edges.items() if edge["cut"]],
        "Shorted": document["shorted"],
    }
    doubts |= {"Not measured": document["not_measured"], "Uncertain": document["uncertain"]}
    notes += [f"{doubt}: {listed(names)}." for doubt, names in doubts.items() if names]
    title = f"Resistances of {len(edges):,} edges"
    return markup.card(
        title, markup.side_by_side(table, picture), markup.lines([*notes, *document["notes"]])
    )


def diagnosis_html(document: Document) -> str:
    findings = [(found["kind"], found["where"], found["advice"]) for found in document["findings"]]
    title = f"The doctor found {len(findings) or 'no'} fault{'s' * (len(findings) > 1)}"
    faults = (
        markup.table(findings[:_MOST_ROWS], ["fault", "where", "what to do"]) if findings else ""
    )
    rows = [
        ("clocks sent", f"{document['clocks']:,}"),
        ("rig time", duration_text(document["rig_time_s"])),
    ]
    if (noise_volts := document["read_noise_volts"]) is not None:
        rows.insert(0, ("read noise", f"{noise_volts * 1e3:.2g} mV"))
    for label, key in (("not put back", "not_put_back"), ("not seen to be back", "unverified")):
        if document[key]:
            rows.append((label, listed(document[key])))
    notes = [
        f"Skipped {skipped['check']}: {skipped['why']}"
        for skipped in document["skipped"][:_MOST_ROWS]
    ]
    if len(findings) > _MOST_ROWS:
        notes.insert(0, f"The first {_MOST_ROWS} faults are listed; findings has them all.")
    return markup.card(
        title, faults, markup.table(rows), markup.lines([*notes, *document["notes"]])
    )


def _kilohms(edge: Document, twin: str) -> str:
    ohms = edge[f"{twin}_ohms"]
    sigma = edge[f"{twin}_sigma_ohms"]
    if ohms is None:
        return "cut" if edge["cut"] else "not measured"
    digits = 3 if sigma is not None and sigma < 10 else 2
    return f"{ohms / 1e3:.{digits}f}" + ("" if sigma is None else f" ± {sigma / 1e3:.{digits}f}")


def _code(code: float | None) -> str:
    return "" if code is None else f"{code:.0f}"
