"""The report as one HTML page. It is built as a tree, so that no text can become markup."""

import base64
from collections.abc import Sequence
from importlib.resources import files
from xml.etree.ElementTree import Element, SubElement, tostring

from controller.messages.wording import bench_text
from controller.records.run import Run
from controller.reports import facts
from controller.reports.style import legible

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def page(run: Run, figures: Sequence[tuple[str, bytes]]) -> str:
    """`figures` are captions with their SVG."""
    html = Element("html", lang="en")
    head = _add(html, "head")
    SubElement(head, "meta", charset="utf-8")
    SubElement(head, "meta", name="viewport", content="width=device-width, initial-scale=1")
    SubElement(head, "meta", {"http-equiv": "Content-Security-Policy", "content": _POLICY})
    _add(head, "title", f"{run.info['task_name']}: twinrig report")
    _add(head, "style").text = files(__package__).joinpath("page.css").read_text(encoding="utf-8")

    main = _add(_add(html, "body"), "main")
    _summary(main, run)
    for caption, svg in figures:
        figure = _add(main, "figure")
        SubElement(
            figure,
            "img",
            alt=caption,
            src="data:image/svg+xml;base64," + base64.b64encode(svg).decode(),
        )
        _add(figure, "figcaption", caption)
    _settings(main, run)
    _events(main, run)
    return f"<!doctype html>\n{tostring(html, encoding='unicode', method='html')}\n"


def _summary(main: Element, run: Run) -> None:
    summary = run.summary
    header = _add(main, "header")
    _add(header, "h1", run.info["task_name"])
    _add(header, "span", summary.status, f"badge {legible(summary.status)}")
    _add(header, "span", bench_text(summary.simulated), "badge")
    _add(
        main,
        "p",
        f"{run.info['task']['kind'].capitalize()} on {run.info['rig_name']}: {summary.reason}.",
        "lead",
    )
    tiles = _add(main, "dl", look="tiles")
    for name, text in facts.headline(run).items():
        tile = _add(tiles, "div")
        _add(tile, "dt", name)
        _add(tile, "dd", text)
    if cautions := facts.cautions(run):
        items = _add(main, "ul", look="cautions")
        for line in cautions:
            _add(items, "li", line)


def _settings(main: Element, run: Run) -> None:
    columns = _add(main, "div", look="settings")
    for heading, values in facts.settings(run).items():
        section = _add(columns, "section")
        _add(section, "h2", heading)
        table = _add(section, "table")
        for name, text in values.items():
            row = _add(table, "tr")
            _add(row, "th", name)
            _add(row, "td", text)


def _events(main: Element, run: Run) -> None:
    section = _add(main, "section", look="events")
    _add(section, "h2", "Events")
    if not (events := facts.events(run)):
        _add(section, "p", "None were recorded.")
        return
    table = _add(section, "table")
    for tag, rows in (("th", [("step", "time", "kind", "message")]), ("td", events)):
        for cells in rows:
            row = _add(table, "tr")
            for cell in cells:
                _add(row, tag, cell)


def _add(parent: Element, tag: str, text: str = "", look: str = "") -> Element:
    element = SubElement(parent, tag, {"class": look} if look else {})
    element.text = "\n".join(map(legible, text.splitlines()[:40]))
    element.tail = "\n"
    return element
