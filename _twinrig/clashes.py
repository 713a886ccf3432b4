"""Notice when a lab's own module has the name of one of our packages.

Python would import that module in place of ours, and twinrig would fail with a puzzling error.
"""

import sys
from importlib.util import find_spec
from pathlib import Path

#: The packages whose public names `twinrig` offers, the quickest to import first.
PACKAGES = ("controller", "drivers", "sim_backend")

_INSTALLED_IN = Path(__file__).parents[1]


def refuse_clashes() -> None:
    """Raise an ImportError that names each module that hides one of ours, importing none."""
    clashes = list(filter(None, map(_describe_clash, PACKAGES)))
    if clashes:
        raise ImportError("\n".join(clashes))


def _describe_clash(name: str) -> str | None:
    """Say what hides our package of this name and how to cure that, or return None."""
    if name in sys.modules:
        module = sys.modules[name]
        file = getattr(module, "__file__", None)
        if file is None:
            return (
                f"{module!r} is already imported, and hides twinrig's own package {name!r}; "
                f"give it another name, such as lab_{name}"
            )
    else:
        spec = find_spec(name)
        file = spec.origin if spec else None
        if file is None:
            # A folder with no __init__.py never hides a package, wherever it is on the path.
            return None

    path = Path(file).resolve()
    if path.stem == "__init__":
        path = path.parent
    our_package = (_INSTALLED_IN / name / "__init__.py").resolve().parent
    if path == our_package:
        return None
    return (
        f"{path} hides twinrig's own package {name!r}; rename it, for example to lab_{path.name}, "
        "and change the imports of it to match"
    )
