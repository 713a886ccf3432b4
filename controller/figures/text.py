"""Users' text, made fit to show."""


def printable(text: str) -> str:
    """Return the text with each character that cannot be shown written as a Python escape."""
    shown = []
    for letter in text:
        if letter.isprintable():
            shown.append(letter)
        else:
            shown.append(ascii(letter).strip("'"))
    return "".join(shown)
