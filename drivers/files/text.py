"""The one place where users' text files are read, and where ours are written whole."""

from collections.abc import Sequence
from pathlib import Path

from drivers.errors import InputError
from drivers.files.encodings import Decoded, decode
from drivers.files.refusals import cannot_read, retry_while_held
from drivers.files.replacing import replacing

#: The largest file that is read, so that naming the wrong file cannot fill the memory.
MAX_MIB = 64
MAX_BYTES = MAX_MIB * 2**20


def read_text(path: Path) -> str:
    """Return the file's text with `\\n` line ends, however it was saved."""
    return read_decoded(path).text


def read_decoded(path: Path, expected: Sequence[str] = ()) -> Decoded:
    """Return the file's text, and its encoding if that is a guess. `decode` explains `expected`."""
    return decode_file(read_bytes(path), path, expected)


def read_bytes(path: Path) -> bytes:
    """Return the file's bytes, up to one more than the limit, which shows that it is too large."""
    try:
        with retry_while_held(lambda: path.open("rb"), path, writing=False) as file:
            return retry_while_held(lambda: file.read(MAX_BYTES + 1), path, writing=False)
    except OSError as error:
        raise InputError(cannot_read(path, error)) from None
    except ValueError as error:
        raise InputError(f"{path}: cannot be read ({error}); check the path") from None


def decode_file(raw: bytes, path: Path, expected: Sequence[str] = ()) -> Decoded:
    """Decode the bytes that were read from `path`. `decode` explains `expected`."""
    try:
        _check_size(raw)
        decoded = decode(raw, expected)
        # A run keeps a copy in UTF-8, which can be the larger, and must be able to read it again.
        _check_size(decoded.text.encode())
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return decoded


def _check_size(raw: bytes) -> None:
    if len(raw) > MAX_BYTES:
        raise InputError(f"larger than the limit of {MAX_MIB} MiB; use a smaller file")


def write_atomically(path: Path, text: str, retry_for_s: float | None = None) -> None:
    """Replace the file in one move, so that a reader or a crash finds the old text or the new.

    Args:
        path: The file to replace or to create.
        text: Its new content, which is saved as UTF-8.
        retry_for_s: How long to keep trying while another program holds the file.
            With None, `retry_while_held` uses its default.
    """
    with replacing(path, retry_for_s) as file:
        file.write(text.encode())
