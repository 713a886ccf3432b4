"""Lets a file in `bench_scripts` stand for the script of the same name in `benchmarks`."""

import runpy
import sys
from pathlib import Path


def run_benchmark(shortcut: str) -> None:
    """Run the script that the file `shortcut` stands for, as if its own path had been typed."""
    path = Path(shortcut).resolve()
    script = path.parent / "benchmarks" / path.name
    sys.path.insert(0, str(script.parent))
    runpy.run_path(str(script), run_name="__main__")
