"""LabVIEW's measurement files, which have a block of settings above each stretch of readings."""

_BEGINNING = "LabVIEW Measurement"
_START_OF_BLOCK = "\nChannels"
_END_OF_BLOCK = "***End_of_Header***"
#: The first of the names over the readings, which is there even if its column is empty.
FIRST_COLUMN = "X_Value"


def without_settings(text: str) -> str:
    """Put empty lines in place of the blocks of settings, so that every row keeps its line.

    The text of any other kind of file is returned as it is.
    """
    if not text.startswith(_BEGINNING):
        return text
    *stretches, last_readings = text.split(_END_OF_BLOCK)
    kept = []
    for stretch in stretches:
        # Each stretch ends with a block. The first is nothing but the file's own settings.
        block_start = stretch.rfind(_START_OF_BLOCK) + 1
        kept.append(stretch[:block_start] + "\n" * stretch.count("\n", block_start))
    return "".join([*kept, last_readings])
