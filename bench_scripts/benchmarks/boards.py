"""Simulated boards for the scripts that measure rates.

The truth about each board is in a state file, which the controller never sees.
"""

import argparse
import contextlib
import json
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import tomli_w
from numpy.typing import NDArray

from drivers.pico.firmware.protocol import PINS
from sim_backend.emulators.emulator import Emulator
from twinrig import Measurement, Session, load_rig

SIM16 = {"edges": list(load_rig("sim16").network.edges)}
#: A 100 kΩ digipot has this many codes.
CODES = 128
_HALF_A_CODE_OHMS = 100e3 / CODES / 2


@dataclass
class Board:
    """One simulated board, which keeps its state in `folder` from one session to the next."""

    folder: Path
    seed: int
    #: The tables of its rig file.
    tables: dict[str, Any]
    #: Whether it is behind the emulated Pico, in real time, and not the simulator's instruments.
    pico: bool = False

    @contextlib.contextmanager
    def open(self) -> Iterator[Session]:
        """Give a new session on the board. It is an error if a Pico's firmware breaks a rule."""
        rig = self.folder / "rig.toml"
        rig.write_text(tomli_w.dumps(self.tables), encoding="utf-8")
        with contextlib.ExitStack() as stack:
            emulator = None
            if self.pico:
                emulator = stack.enter_context(Emulator("pico", load_rig(rig), self.seed))
                emulator.write_rig(rig)

            # The operator has nothing to do, because the simulated bench plugs in its own cables.
            with Session.open(rig, seed=self.seed, operator=lambda request: None) as session:
                yield session
            if emulator is not None and emulator.violations:
                raise RuntimeError(
                    f"board {self.seed}: the firmware broke a rule: {emulator.violations[0]}"
                )

    def change(self, **sim: Any) -> None:
        """Set keys of the `[sim]` table for later sessions."""
        self.tables["sim"] |= sim

    def truth(self) -> dict[str, Any]:
        """Return the board's state file, as the last session left it."""
        return dict(json.loads((self.folder / "board.json").read_text(encoding="utf-8")))

    def codes(self) -> NDArray[np.intp]:
        """Return the true codes: a row for the free twin, and one for the clamped twin."""
        truth = self.truth()
        return np.array([truth["free_codes"], truth["clamped_codes"]])

    def set_codes(self, codes: NDArray[np.intp]) -> None:
        """Put the edges at these codes, which have a row for each twin."""
        free, clamped = codes.tolist()
        state = self.truth() | {"free_codes": free, "clamped_codes": clamped}
        (self.folder / "board.json").write_text(json.dumps(state), encoding="utf-8")

    def judge(self, measured: Measurement) -> tuple[bool, bool]:
        """Say whether every edge is right or flagged as doubtful, and whether none is flagged.

        An edge is right if it is within 1 % or half a code of the truth. Each twin is first put
        on the true scale, by the upper half of its edges that are not flagged.
        """
        truth = self.truth()
        true_ohms = np.array([truth["free_ohms"], truth["clamped_ohms"]])
        report = measured.document()
        flagged = np.isin(measured.edges, report["uncertain"] + report["not_measured"])

        median_ohms = np.median(true_ohms[:, ~flagged], axis=1, keepdims=True)
        sets_the_scale = (true_ohms >= median_ohms) & ~flagged
        ratios = np.where(sets_the_scale, true_ohms / measured.ohms, np.nan)
        scales = np.nanmedian(ratios, axis=1, keepdims=True)

        allowed_ohms = np.maximum(0.01 * true_ohms, _HALF_A_CODE_OHMS)
        is_right = np.abs(scales * measured.ohms - true_ohms) <= allowed_ohms
        return bool((is_right | flagged).all()), not flagged.any()


class Bench(NamedTuple):
    """A kind of bench, on which any number of new boards can be made."""

    #: The `[sim]` table of its rig file.
    sim: dict[str, Any]
    tuned: bool = True
    pico: bool = False

    @classmethod
    def from_options(cls, args: argparse.Namespace) -> Self:
        """Return the bench that the options of `add_bench_options` describe."""
        sim = {}
        if args.flaws != "none":
            sim["flaws"] = args.flaws
        return cls(sim, tuned=not args.untuned, pico=args.pico)

    def serves(self, network: dict[str, Any]) -> bool:
        """Say whether the bench has enough channels for this `[network]` table."""
        if not self.pico:
            return True
        return len(load_rig({"network": network}).network.nodes) <= PINS // 2

    @contextlib.contextmanager
    def new_board(
        self, seed: int, network: dict[str, Any] = SIM16, **tables: Any
    ) -> Iterator[Board]:
        """Give a board at power-up, tuned if the bench is. `tables` are added to its rig file."""
        with tempfile.TemporaryDirectory() as folder:
            sim = {**self.sim, "state_file": "board.json"}
            board = Board(Path(folder), seed, {"network": network, "sim": sim, **tables}, self.pico)
            with board.open() as session:
                if self.tuned:
                    session.tune()
            yield board


def add_bench_options(parser: argparse.ArgumentParser, *, boards: int) -> None:
    """Add the options that choose the bench and its boards, with this many boards by default."""
    parser.add_argument("--boards", type=int, default=boards, help="for each row")
    parser.add_argument("--seed", type=int, default=1000, help="the first board's")
    parser.add_argument("--flaws", choices=("typical", "harsh", "none"), default="typical")
    parser.add_argument("--untuned", action="store_true", help="leave out `twinrig tune`")
    parser.add_argument(
        "--pico", action="store_true", help="over the emulated Pico, which runs in real time"
    )
