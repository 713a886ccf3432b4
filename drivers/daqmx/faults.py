"""What nidaqmx raises, reworded as the thing, the cause and the cure."""

import contextlib
from collections.abc import Callable, Iterator

from nidaqmx import errors
from nidaqmx.error_codes import DAQmxErrors as Code

from drivers.errors import HardwareError, LinkError

#: The base of all that nidaqmx raises. Neither a missing driver nor a lost server is a `DaqError`.
NiError = errors.Error

#: A chassis's watchdog has expired, and the chassis does nothing until it is reset.
WATCHDOG_EXPIRED = {
    Code.CHASSIS_WATCHDOG_TIMER_EXPIRED,
    Code.CONFIG_FAILED_BECAUSE_WATCHDOG_EXPIRED,
    Code.WRITE_FAILED_BECAUSE_WATCHDOG_EXPIRED,
    Code.CANT_RESET_EXPIRED_WATCHDOG,
}
#: Another task holds the channels.
_RESERVED = {
    Code.PAL_RESOURCE_RESERVED,
    Code.RESOURCE_ALREADY_RESERVED,
    Code.DIG_LINES_RESERVED_OR_UNAVAILABLE,
    Code.CANT_RESERVE_WATCHDOG_TASK_WHILE_OTHER_TASKS_RESERVED,
}
#: The device dropped out, was reset or fell behind. Its tasks are void, and new ones may work.
_TRANSIENT = {
    Code.PAL_TRANSFER_ABORTED,
    Code.PAL_TRANSFER_TIMED_OUT,
    Code.PAL_DEVICE_NOT_FOUND,
    Code.PAL_COMMUNICATIONS_FAULT,
    Code.PAL_USB_TRANSACTION_ERROR,
    Code.PAL_BUS_RESET_OCCURRED,
    Code.PAL_CONNECTION_RESET,
    Code.PAL_CONNECTION_ABORTED,
    Code.DEVICE_REMOVED,
    Code.NETWORK_STATUS_CONNECTION_LOST,
    Code.NETWORK_STATUS_DOWN,
    Code.NETWORK_STATUS_TIMED_OUT,
    Code.NETWORK_TARGET_NOT_FOUND,
    Code.NETWORK_TARGET_UNREACHABLE,
    Code.RETRIEVING_NETWORK_DEVICE_PROPERTIES,
    Code.CHASSIS_COMMUNICATION_INTERRUPTED,
    Code.RUNTIME_ABORTING_ROUTING,
    Code.DRIVER_DEVICE_GUID_NOT_FOUND_ROUTING,
    Code.RESOURCE_NOT_IN_POOL_ROUTING,
    Code.RUNTIME_ABORTED_ROUTING,
    Code.DEV_ABSENT_OR_UNAVAILABLE,
    Code.DEV_CANNOT_BE_ACCESSED,
    Code.SAMPLES_NOT_YET_AVAILABLE,
    Code.OPERATION_TIMED_OUT,
    Code.INPUT_FIFO_OVERFLOW_2,
    Code.INVALID_TASK,
    Code.CANNOT_WRITE_WHEN_AUTO_START_FALSE_AND_TASK_NOT_RUNNING,
}
#: Refusals whose cure is the same whatever was being done.
_CURES = {
    Code.NETWORK_DEVICE_NOT_RESERVED_BY_HOST: "reserve the chassis for this computer in NI MAX",
    Code.NETWORK_DEVICE_RESERVED_BY_ANOTHER_HOST: (
        "another computer has reserved the chassis, so unreserve it there, "
        "or override that in NI MAX if it is idle"
    ),
}


class ShortReplyError(NiError):  # type: ignore[misc,valid-type]
    """Fewer values came back, or were taken, than were asked for. nidaqmx does not notice."""


def code_of(error: Exception) -> int | None:
    """Return the error's DAQmx code, or None if it did not come from DAQmx itself."""
    return getattr(error, "error_code", None)


def is_refusal(error: Exception) -> bool:
    """Say whether the device is there and said no, so that asking again would not help."""
    if not isinstance(error, errors.DaqError):
        return False
    return error.error_code not in _TRANSIENT and error.error_code not in WATCHDOG_EXPIRED


@contextlib.contextmanager
def afterwards(tidy_up: Callable[[], object]) -> Iterator[None]:
    """Call `tidy_up` once the block has succeeded or been refused, but not if the link has failed.

    Reopening replaces every task anyway. And a call that timed out may yet be carried out, so
    tidying up after it could be refused, which would hide that the fault is one to retry.
    """
    try:
        yield
    except NiError as error:
        if is_refusal(error):
            tidy_up()
        raise
    tidy_up()


def explain(
    error: Exception, name: str, server: str | None, doing: str, cure: str = ""
) -> HardwareError:
    """Return our error for one of nidaqmx's. It is a `LinkError` if reopening may cure it.

    Args:
        error: What nidaqmx raised.
        name: The name of the `[devices]` table.
        server: The gRPC server, or None for the driver on this computer.
        doing: What was being done, in words that can follow "cannot".
        cure: What to suggest for a refusal that has no better cure.
    """
    if isinstance(error, errors.DaqNotFoundError | errors.DaqNotSupportedError):
        return HardwareError(
            f"{name}: the NI-DAQmx driver is not installed on this computer; install it with "
            '`python -m nidaqmx installdriver`, or set server = "host:port" to use an NI gRPC '
            "device server"
        )
    if isinstance(error, errors.RpcError):
        return _explain_rpc(error, name, server)

    failed = f"{name}: cannot {doing}"
    if isinstance(error, ShortReplyError):
        return LinkError(f"{failed}: the reply was cut short; check the cable")

    code = code_of(error)
    if code in _RESERVED:
        cure = _reserved_cure(server)
        return HardwareError(f"{failed}: reserved by another program (DAQmx {code}); {cure}")
    if code in WATCHDOG_EXPIRED:
        return LinkError(
            f"{failed}: the watchdog expired and put the outputs at 0 V (DAQmx {code}); "
            "raise watchdog_s if this computer stalls for that long"
        )

    first_line, _, _ = str(error).strip().partition("\n")
    cause = first_line.rstrip(".")
    if code:
        cause += f" (DAQmx {code})"
    if code in _TRANSIENT:
        return LinkError(f"{failed}: {cause}; check the device's cable and power")
    if code in _CURES:
        cure = _CURES[code]
    elif not cure:
        cure = "run its self-test in NI MAX"
    return HardwareError(f"{failed}: {cause}; {cure}")


def _reserved_cure(server: str | None) -> str:
    cure = "close that program, and any test panel in NI MAX."
    if server:
        cure += (
            " A server also keeps the tasks of a client that was killed: run `twinrig safe` on "
            "that client's computer with its rig file, or restart the server."
        )
    return cure


def _explain_rpc(error: errors.RpcError, name: str, server: str | None) -> HardwareError:
    status = error.rpc_code.name
    if status == "DEADLINE_EXCEEDED":
        return LinkError(
            f"{name}: {server} did not answer in time; check that server, or raise timeout_s"
        )
    if status == "UNIMPLEMENTED":
        return HardwareError(
            f"{name}: {server} does not serve this NI-DAQmx call; check the port, or upgrade it"
        )
    if status == "UNAVAILABLE":
        return LinkError(
            f"{name}: no connection to {server}; start the NI gRPC device server "
            "(or `twinrig emulate daqmx`), and check `server` in the rig file. "
            "As shipped, NI's server listens only on [::1] of its own computer: "
            'there, write server = "[::1]"; '
            'for other computers, change "address" in its server_config.json'
        )
    return LinkError(
        f"{name}: the exchange with {server} failed ({status}: {error.description}); "
        "check that server"
    )
