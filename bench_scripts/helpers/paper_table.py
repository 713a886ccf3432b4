"""Judge the paper's claims by the figures from several seeds, and show the result."""

import csv
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from helpers.paper_claims import CLAIMS, Claim, Figure
from twinrig import RigSpec

_FOOTNOTE = (
    "Spread is from the first quartile to the third. "
    "A claim holds if its whole spread is inside the limit, is marginal\n"
    "if only the median is, and fails otherwise. "
    "* The paper gives no number, so this limit is ours."
)
#: A noiseless board's error can fall without limit. Infinities cannot be interpolated, so figures
#: are clipped to this before their quartiles are taken.
_HUGE = 1e300


class Row(NamedTuple):
    """One line of the table of claims, as text."""

    key: str
    claim: str
    figure: str
    limit: str
    median: str = ""
    spread: str = ""
    untrained: str = ""
    seeds: str = "0"
    verdict: str = "not measured"

    @property
    def script(self) -> str:
        """The name of the script that tests the claim."""
        script, _, _ = self.key.partition(".")
        return script


def verdicts(found: list[Figure], *, judged: bool = True) -> Iterator[Row]:
    """Yield a row for each claim, from the figures of all seeds. Verdicts need `judged`."""
    for key, claim in CLAIMS.items():
        row = Row(key, claim.says, claim.figure, _limit(claim))
        values = [value for name, value, _ in found if name == key]
        if not values:
            yield row
            continue

        quartiles = np.percentile(np.clip(values, -_HUGE, _HUGE), [25, 50, 75])
        low, median, high = quartiles.round(12)
        row = row._replace(
            median=f"{_number(median)} {claim.unit}", seeds=str(len(values)), verdict=""
        )
        if len(values) > 1:
            row = row._replace(spread=f"{_number(low)} to {_number(high)}")
        untrained = [error for name, _, error in found if name == key and error is not None]
        if untrained:
            row = row._replace(untrained=f"{_number(np.median(untrained))} {claim.untrained_unit}")
        if judged and row.limit:
            row = row._replace(verdict=_verdict(claim, low, median, high))
        yield row


def show(rows: list[Row], rigs: list[RigSpec], out: Path) -> None:
    """Print the table under the names of these rigs, and keep it as claims.csv in `out`."""
    # The first column gives the script in place of the claim's key.
    table = [("script", *Row._fields[1:])]
    table += [row._replace(key=row.script) for row in rows]
    with (out / "claims.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(table)

    benches = dict.fromkeys(map(_bench_name, rigs))  # Each is named once, in order.
    lines = [f"On {', '.join(benches)}. The placements are ours.", ""]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines += ["  ".join(map(str.ljust, cells, widths)).rstrip() for cells in table]
    lines += ["", _FOOTNOTE, f"Figures, runs and claims.csv are in {out}"]

    # When it is redirected on Windows, standard output may have no Ω.
    encoding = sys.stdout.encoding or "utf-8"
    print("\n".join(lines).encode(encoding, "backslashreplace").decode(encoding))


def _verdict(claim: Claim, low: float, median: float, high: float) -> str:
    """Judge a claim by the quartiles of its figure."""
    if not claim.above < median < claim.below:
        return "FAILS"
    if claim.above < low and high < claim.below:
        return "holds"
    return "marginal"


def _bench_name(rig: RigSpec) -> str:
    kind = "SIMULATED" if rig.simulated else "LIVE"
    return f"{Path(rig.name).name} ({kind})"


def _limit(claim: Claim) -> str:
    """Return a claim's limit in words, with a star if it is ours. It is empty if there is none."""
    has_floor = claim.above > -np.inf
    has_ceiling = claim.below < np.inf
    if has_floor and has_ceiling:
        limit = f"{_number(claim.above)} to {_number(claim.below)}"
    elif has_floor:
        limit = f"> {_number(claim.above)}"
    elif has_ceiling:
        limit = f"< {_number(claim.below)}"
    else:
        return ""

    star = " *" if claim.limit_is_ours else ""
    return f"{limit} {claim.unit}{star}"


def _number(value: float) -> str:
    """Return a number to three significant figures, with commas from a thousand to a billion."""
    rounded = float(f"{value:.3g}")
    if 1e3 <= abs(rounded) < 1e9:
        return f"{rounded:,.0f}"
    return f"{rounded:g}"
