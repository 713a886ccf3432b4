"""What a report says in words. All of it is plain text, to be escaped by whatever shows it."""

from collections.abc import Mapping
from itertools import islice
from typing import Any

from controller.messages.wording import COUNT_TEXTS, duration_text, error_text
from controller.records.run import Run

_MOST_ITEMS = 16
_EVENTS_AT_EACH_END = 100

_EVENT_CAUTIONS = {
    "power_loss": "The boards lost power, and with it their training; see the events.",
    "direction_unknown": "An instrument may have been reset during a step, so some edges may have gone the wrong way.",
    "trigger_unknown": "The board may have made steps that have no row; see the events.",
    "unsafe": "The outputs could not all be put at 0 V; see the events.",
}


def headline(run: Run) -> dict[str, str]:
    summary = run.summary
    planned = run.info["settings"]["steps"]
    errors = {
        "untrained": summary.initial,
        "final": summary.final,
        "plateau": summary.plateau,
        "best": summary.best,
    }
    if summary.ended_early(planned):
        del errors["plateau"]
    return {
        **{name: error_text(error, summary.metric) for name, error in errors.items()},
        "steps": f"{summary.steps:,}" + f" of {planned:,}" * (summary.steps != planned),
        "rig time": duration_text(summary.time_s),
    }


def cautions(run: Run) -> list[str]:
    """What a reader must know before trusting the figures."""
    summary = run.summary
    lines = [f"{count:,} {COUNT_TEXTS.get(kind, kind)}." for kind, count in summary.counts.items()]
    if summary.inferred:
        lines.append("The errors along the way are inferred from one probe for each input.")
    if run.info.get("trigger_in_doubt"):
        lines.append("The last trigger may or may not have reached the board.")
    kinds = {event["kind"] for event in run.events}
    return lines + [caution for kind, caution in _EVENT_CAUTIONS.items() if kind in kinds]


def settings(run: Run) -> dict[str, dict[str, str]]:
    """Tables under their headings."""
    info = run.info
    rig = {
        key: value
        for key, value in info["rig"].items()
        if key not in ("format", "network", "wiring", "devices")
    }
    record = {key: _when(info.get(key)) for key in ("started", "ended")} | {
        "twinrig": info.get("twinrig")
    }
    about = {"name": info["rig_name"], "edges": f"{len(info['rig']['network']['edges']):,}"}
    # The task file's own eta and steps are left out: the settings say what was used.
    task = {
        key: value
        for key, value in info["task"].items()
        if key != "format" and key not in info["settings"]
    }
    used = dict(info["settings"])
    if not used.get("stop_after"):
        used.pop("stop_easing", None)
    return {
        "Training": _table(used | record),
        "Task": _table(task),
        "Rig": _table(about | {"device": info.get("devices")} | rig),
    }


def events(run: Run) -> list[tuple[str, ...]]:
    """Step, time, kind and message. Of a long log, the start and the end."""

    def cells(event: dict[str, Any]) -> tuple[str, ...]:
        return str(event["step"]), _when(event.get("at")), event["kind"], event["message"]

    log = run.events
    kept = _EVENTS_AT_EACH_END
    if len(log) <= 2 * kept:
        return [cells(event) for event in log]
    gap = ("", "", "", f"… and {len(log) - 2 * kept:,} more in events.jsonl …")
    return [*map(cells, log[:kept]), gap, *map(cells, log[-kept:])]


def _when(stamp: str | None) -> str:
    """To the second, by the lab's own clock."""
    return (stamp or "")[:19].replace("T", " ")


def _table(values: Mapping[str, Any]) -> dict[str, str]:
    return {key: _text(value) for key, value in values.items() if value not in (None, "", [], {})}


def _text(value: Any) -> str:
    if isinstance(value, dict | list):
        named = isinstance(value, dict)
        items = [
            f"{item} = {_text(value[item])}" if named else _nested(item)
            for item in islice(value, _MOST_ITEMS)
        ]
        more = [f"and {len(value) - len(items):,} more"] * (len(value) > len(items))
        return ("\n" if named else ", ").join(items + more)
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _nested(value: Any) -> str:
    return (
        "(" + _text(value).replace("\n", ", ") + ")"
        if isinstance(value, dict | list)
        else _text(value)
    )
