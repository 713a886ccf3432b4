"""Judge the paper's claims by the figures from several seeds, and show the result."""

import csv
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from helpers.paper_claims import CLAIMS, Claim
from twinrig import RigSpec

Found = list[tuple[str, float, float | None]]

_KEY = """\
Spread is from the first quartile to the third. A claim holds if its whole spread is inside the limit, is marginal
if only the median is, and fails otherwise. * The paper gives no number, so this limit is ours."""


class Row(NamedTuple):
    key: str
    claim: str
    figure: str
    limit: str
    median: str = ""
    spread: str = ""
    untrained: str = ""
    seeds: str = "0"
    verdict: str = "not measured"


def verdicts(found: Found, *, judged: bool = True) -> Iterator[Row]:
    for key, claim in CLAIMS.items():
        row = Row(key, claim.says, claim.figure, _limit(claim))
        values = [value for name, value, _ in found if name == key]
        before = [error for name, _, error in found if name == key and error is not None]
        if values:
            # A noiseless board can fall without limit, and infinities do not interpolate.
            low, median, high = np.percentile(np.clip(values, -1e300, 1e300), [25, 50, 75]).round(
                12
            )
            inside = [claim.above < value < claim.below for value in (low, median, high)]
            verdict = "holds" if all(inside) else "marginal" if inside[1] else "FAILS"
            row = row._replace(
                median=f"{_number(median)} {claim.unit}",
                spread=f"{_number(low)} to {_number(high)}" if len(values) > 1 else "",
                untrained=f"{_number(np.median(before))} {claim.untrained_unit}" if before else "",
                seeds=str(len(values)),
                verdict=verdict if judged and row.limit else "",
            )
        yield row


def show(rows: list[Row], rigs: list[RigSpec], out: Path) -> None:
    """Print the table, and keep it as claims.csv."""
    table = [("script", *Row._fields[1:]), *((row.key.split(".")[0], *row[1:]) for row in rows)]
    with (out / "claims.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(table)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    benches = {
        f"{Path(rig.name).name} ({'SIMULATED' if rig.simulated else 'LIVE'})": None for rig in rigs
    }
    lines = [f"On {', '.join(benches)}. The placements are ours.", ""]
    lines += ["  ".join(map(str.ljust, cells, widths)).rstrip() for cells in table]
    text = "\n".join([*lines, "", _KEY, f"Figures, runs and claims.csv are in {out}"])
    # Redirected on Windows, standard output may have no Ω.
    print(
        text.encode(sys.stdout.encoding or "utf-8", "backslashreplace").decode(
            sys.stdout.encoding or "utf-8"
        )
    )


def _limit(claim: Claim) -> str:
    above = _number(claim.above)
    below = _number(claim.below)
    limits = {
        (True, True): f"{above} to {below}",
        (True, False): f"> {above}",
        (False, True): f"< {below}",
    }
    limit = limits.get((claim.above > -np.inf, claim.below < np.inf))
    return "" if limit is None else f"{limit} {claim.unit}" + " *" * claim.limit_is_ours


def _number(value: float) -> str:
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if 1e3 <= abs(rounded) < 1e9 else f"{rounded:g}"
