"""How the UI words a job's failure."""

import traceback

from drivers.errors import TwinrigError


def fault_text(error: BaseException) -> str:
    if isinstance(error, TwinrigError):
        return str(error)
    return "twinrig has a bug:\n" + "".join(traceback.format_exception(error)[-4:])


def with_keys_for_commands(text: str) -> str:
    """The UI holds the rig, so the command that a message recommends would be refused."""
    text = text.replace("run `twinrig safe` once", "press k once")
    text = text.replace("`twinrig tune`", "the tuning (key a)")
    return text.replace("`twinrig doctor`", "the doctor (key d)")


def all_notes(error: BaseException | None) -> list[str]:
    """Its own, and those of any error that it took the place of."""
    return (
        []
        if error is None
        else list(dict.fromkeys([*all_notes(error.__context__), *getattr(error, "__notes__", ())]))
    )
