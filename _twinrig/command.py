"""Start the `twinrig` command, or say in a line why it cannot start."""

import sys

from _twinrig.clashes import refuse_clashes

#: The exit status of an InputError, which cannot be imported while `drivers` may be hidden.
_BAD_INPUT = 2


def main() -> None:
    """Carry out the `twinrig` command, unless another module hides one of our packages."""
    exit_on_clash()
    from controller import cli

    cli.main()


def exit_on_clash() -> None:
    """If another module hides one of our packages, say so and exit as for any bad input."""
    try:
        refuse_clashes()
    except ImportError as clash:
        if "--json" in sys.argv:
            import json

            print(json.dumps({"error": str(clash)}))
        print(f"error: {clash}", file=sys.stderr)
        sys.exit(_BAD_INPUT)


def starting_as_module() -> bool:
    """Say whether Python is importing `twinrig` in order to carry out `python -m twinrig`."""
    # While Python looks for the module, "-m" stands in sys.argv in place of the module's name.
    if sys.argv[:1] != ["-m"]:
        return False
    typed_name = sys.orig_argv[-len(sys.argv)]  # The word that was typed in that place.
    return typed_name in ("twinrig", "-mtwinrig")
