"""How the UI sorts a job's failure, and words it."""

import traceback

from controller.records.writer import RecordError
from controller.watching.frame import Notice
from drivers.errors import HardwareError, TwinrigError

#: How many of the last entries of a bug's traceback are shown, so that they fit in a dialog.
_TRACEBACK_ENTRIES = 4


def is_refusal(error: BaseException) -> bool:
    """Say whether an error only refuses a request, and is no fault of the rig or the record."""
    return isinstance(error, TwinrigError) and not isinstance(error, HardwareError | RecordError)


def refusal_notice(error: BaseException) -> Notice:
    """Make the notice that says why a request was refused."""
    text = "\n".join([str(error), *all_notes(error)])
    return Notice("refusal", "Not done", with_keys_for_commands(text))


def fault_notice(text: str, notes: list[str]) -> Notice:
    """Make the notice of a fault, in which nothing is said twice."""
    paragraphs = dict.fromkeys([text, *notes])
    return Notice("fault", "Fault", with_keys_for_commands("\n\n".join(paragraphs)))


def fault_text(error: BaseException) -> str:
    """Return the message of one of twinrig's own errors, or the end of any other's traceback."""
    if isinstance(error, TwinrigError):
        return str(error)
    entries = traceback.format_exception(error)
    return "twinrig has a bug:\n" + "".join(entries[-_TRACEBACK_ENTRIES:])


def with_keys_for_commands(text: str) -> str:
    """Reword advice to run a command as advice to press the key that does the same.

    The UI holds the rig, so the command would be refused.
    """
    text = text.replace("run `twinrig safe` once", "press k once")
    text = text.replace("`twinrig tune`", "the tuning (key a)")
    return text.replace("`twinrig doctor`", "the doctor (key d)")


def all_notes(error: BaseException | None) -> list[str]:
    """Return what `add_note` put on the errors that led to this one, and on it, each text once."""
    if error is None:
        return []
    earlier = all_notes(error.__context__)
    own = getattr(error, "__notes__", ())
    return list(dict.fromkeys([*earlier, *own]))
