"""What a report says in words. All of it is plain text, to be escaped by whatever shows it."""

from collections.abc import Mapping
from itertools import islice
from typing import Any

from controller.messages.wording import COUNT_TEXTS, duration_text, sentence
from controller.records.run import Run

#: A list or a table among the settings shows this many items, and then says how many more it has.
_MOST_ITEMS = 16
#: A long log shows this many events from its start, and as many from its end.
_EVENTS_AT_EACH_END = 100

_EVENT_CAUTIONS = {
    "power_loss": "The boards lost power, and with it their training; see the events.",
    "direction_unknown": (
        "An instrument may have been reset during a step, "
        "so some edges may have gone the wrong way."
    ),
    "trigger_unknown": "The board may have made steps that have no row; see the events.",
    "unsafe": "The outputs could not all be put at 0 V; see the events.",
}


def headline(run: Run) -> dict[str, str]:
    """Return the run's main figures, each under its label."""
    summary = run.compared_summary
    planned = run.info["settings"]["steps"]
    errors = {
        "untrained": summary.initial,
        "final": summary.final,
        "plateau": summary.plateau,
        "best": summary.best,
    }
    if summary.ended_early(planned):
        del errors["plateau"]

    figures = {name: summary.error_text(error, brief=True) for name, error in errors.items()}
    figures["steps"] = f"{summary.steps:,}"
    if summary.steps != planned:
        figures["steps"] += f" of {planned:,}"
    figures["rig time"] = duration_text(summary.time_s)
    return figures


def cautions(run: Run) -> list[str]:
    """Return what a reader must know before trusting the figures."""
    summary = run.summary
    lines = [
        sentence(f"{COUNT_TEXTS.get(kind, kind)}: {count:,}")
        for kind, count in summary.counts.items()
    ]
    if summary.inferred:
        lines.append("The errors along the way are inferred from one probe for each input.")
    if run.info["task"].get("teach") == "scores":
        lines.append(
            "The computer reads each class from the outputs, by gains and offsets that it fits to "
            "the training rows. It does the same for the untrained network."
        )
    if run.info.get("trigger_in_doubt"):
        lines.append("The last trigger may or may not have reached the board.")
    kinds = {event["kind"] for event in run.events}
    return lines + [caution for kind, caution in _EVENT_CAUTIONS.items() if kind in kinds]


def settings(run: Run) -> dict[str, dict[str, str]]:
    """Return the tables of the training's, the task's and the rig's settings, by heading."""
    info = run.info
    training = dict(info["settings"])
    if not training.get("stop_after"):
        training.pop("stop_easing", None)
    training["started"] = _time_text(info.get("started"))
    training["ended"] = _time_text(info.get("ended"))
    training["twinrig"] = info.get("twinrig")

    # The task file's own eta and steps are left out, because the settings say what was used.
    task = _without(info["task"], "format", *info["settings"])
    rig = {
        "name": info["rig_name"],
        "edges": f"{len(info['rig']['network']['edges']):,}",
        "device": info.get("devices"),
        **_without(info["rig"], "format", "network", "wiring", "devices"),
    }
    return {"Training": _table(training), "Task": _table(task), "Rig": _table(rig)}


def events(run: Run) -> list[tuple[str, ...]]:
    """Return each event's step, time, kind and message. A long log loses its middle."""
    log = run.events
    kept = _EVENTS_AT_EACH_END
    if len(log) <= 2 * kept:
        return [_event_cells(event) for event in log]
    gap = ("", "", "", f"… and {len(log) - 2 * kept:,} more in events.jsonl …")
    return [*map(_event_cells, log[:kept]), gap, *map(_event_cells, log[-kept:])]


def _event_cells(event: Mapping[str, Any]) -> tuple[str, ...]:
    return str(event["step"]), _time_text(event.get("at")), event["kind"], event["message"]


def _time_text(stamp: str | None) -> str:
    """Return an ISO time stamp to the second, by the lab's own clock and with no time zone."""
    if not stamp:
        return ""
    return stamp[: len("YYYY-MM-DDThh:mm:ss")].replace("T", " ")


def _without(table: Mapping[str, Any], *keys: str) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key not in keys}


def _table(values: Mapping[str, Any]) -> dict[str, str]:
    """Return the values as text, leaving out the empty ones."""
    return {key: _text(value) for key, value in values.items() if value not in (None, "", [], {})}


def _text(value: Any) -> str:
    """Return a setting as text: a dictionary with a line for each key, and a list on one line."""
    if isinstance(value, dict):
        items = [f"{key} = {_text(value[key])}" for key in islice(value, _MOST_ITEMS)]
        separator = "\n"
    elif isinstance(value, list):
        items = [_item_text(item) for item in value[:_MOST_ITEMS]]
        separator = ", "
    elif isinstance(value, float):
        return f"{value:.10g}"
    else:
        return str(value)

    if len(value) > _MOST_ITEMS:
        items.append(f"and {len(value) - _MOST_ITEMS:,} more")
    return separator.join(items)


def _item_text(item: Any) -> str:
    """Return an item of a list as text, in brackets if it has items of its own."""
    if isinstance(item, dict | list):
        one_line = _text(item).replace("\n", ", ")
        return f"({one_line})"
    return _text(item)
