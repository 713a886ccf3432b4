"""The report as one HTML page. It is built as a tree, so that no text can become markup."""

import base64
from collections.abc import Sequence
from importlib.resources import files
from xml.etree.ElementTree import Element, SubElement, tostring

from controller.figures.style import legible
from controller.messages.wording import bench_text, sentence
from controller.records.run import Run
from controller.records.verdict import comparison_table, verdict
from controller.reports import facts

#: An element shows at most this many lines of its text, so that one setting cannot fill the page.
_MOST_LINES = 40
#: The browser is told to run no script, and to fetch nothing from outside the page.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def page(run: Run, figures: Sequence[tuple[str, bytes]]) -> str:
    """Return the HTML of a run's report. Each of the `figures` is a caption and its SVG."""
    html = Element("html", lang="en")
    head = _add(html, "head")
    SubElement(head, "meta", charset="utf-8")
    SubElement(head, "meta", name="viewport", content="width=device-width, initial-scale=1")
    SubElement(head, "meta", {"http-equiv": "Content-Security-Policy", "content": _POLICY})
    _add(head, "title", f"{run.info['task_name']}: twinrig report")
    _add(head, "style").text = files(__package__).joinpath("page.css").read_text(encoding="utf-8")

    main = _add(_add(html, "body"), "main")
    _add_summary(main, run)
    _add_comparison(main, run)
    for caption, svg in figures:
        figure = _add(main, "figure")
        source = "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
        SubElement(figure, "img", alt=caption, src=source)
        _add(figure, "figcaption", caption)
    _add_settings(main, run)
    _add_events(main, run)
    return f"<!doctype html>\n{tostring(html, encoding='unicode', method='html')}\n"


def _add_summary(main: Element, run: Run) -> None:
    summary = run.summary
    header = _add(main, "header")
    _add(header, "h1", run.info["task_name"])
    _add(header, "span", summary.status, f"badge {legible(summary.status)}")
    _add(header, "span", bench_text(summary.simulated), "badge")
    kind = run.info["task"]["kind"].capitalize()
    _add(main, "p", f"{kind} on {run.info['rig_name']}: {summary.reason}.", "lead")
    for warning in summary.warnings:
        _add(main, "p", f"Warning: {warning.removesuffix('.')}.", "warning").set("role", "alert")

    tiles = _add(main, "dl", css_class="tiles")
    for name, text in facts.headline(run).items():
        tile = _add(tiles, "div")
        _add(tile, "dt", name)
        _add(tile, "dd", text)

    cautions = facts.cautions(run)
    if cautions:
        items = _add(main, "ul", css_class="cautions")
        for line in cautions:
            _add(items, "li", line)


def _add_comparison(main: Element, run: Run) -> None:
    summary = run.compared_summary
    scores = comparison_table(summary)
    if scores is None:
        return
    section = _add(main, "section", css_class="comparison")
    _add(section, "h2", "What the network earned")
    if verdict(summary):
        _add(section, "p", sentence(verdict(summary)))
    table = _add(section, "table")
    _add_row(table, "th", scores.header)
    for cells in scores.rows:
        _add_row(table, "td", cells)


def _add_settings(main: Element, run: Run) -> None:
    columns = _add(main, "div", css_class="settings")
    for heading, values in facts.settings(run).items():
        section = _add(columns, "section")
        _add(section, "h2", heading)
        table = _add(section, "table")
        for name, text in values.items():
            row = _add(table, "tr")
            _add(row, "th", name)
            _add(row, "td", text)


def _add_events(main: Element, run: Run) -> None:
    section = _add(main, "section", css_class="events")
    _add(section, "h2", "Events")
    events = facts.events(run)
    if not events:
        _add(section, "p", "None were recorded.")
        return
    table = _add(section, "table")
    _add_row(table, "th", ("step", "time", "kind", "message"))
    for cells in events:
        _add_row(table, "td", cells)


def _add_row(table: Element, tag: str, cells: Sequence[str]) -> None:
    row = _add(table, "tr")
    for cell in cells:
        _add(row, tag, cell)


def _add(parent: Element, tag: str, text: str = "", css_class: str = "") -> Element:
    """Add an element with this text as the parent's last child, and return it."""
    element = SubElement(parent, tag)
    if css_class:
        element.set("class", css_class)
    element.text = "\n".join(map(legible, text.splitlines()[:_MOST_LINES]))
    element.tail = "\n"
    return element
