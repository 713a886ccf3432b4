"""Simulated boards for the scripts that measure rates. The truth is in a state file that the controller never sees."""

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
_HALF_A_CODE_OHMS = 100e3 / 128 / 2


@dataclass
class Board:
    folder: Path
    seed: int
    tables: dict[str, Any]
    #: Behind the emulated Pico, in real time, in place of the simulator's own instruments.
    pico: bool = False

    @contextlib.contextmanager
    def open(self) -> Iterator[Session]:
        rig = self.folder / "rig.toml"
        rig.write_text(tomli_w.dumps(self.tables), encoding="utf-8")
        with (
            Emulator("pico", load_rig(rig), self.seed)
            if self.pico
            else contextlib.nullcontext() as emulator
        ):
            if emulator is not None:
                emulator.write_rig(rig)
            # The simulated bench plugs in its own cables.
            with Session.open(rig, seed=self.seed, operator=lambda request: None) as session:
                yield session
            if emulator is not None and emulator.violations:
                raise RuntimeError(
                    f"board {self.seed}: the firmware broke a rule: {emulator.violations[0]}"
                )

    def change(self, **sim: Any) -> None:
        self.tables["sim"] |= sim

    def truth(self) -> dict[str, Any]:
        return dict(json.loads((self.folder / "board.json").read_text(encoding="utf-8")))

    def codes(self) -> NDArray[np.intp]:
        return np.array([self.truth()["free_codes"], self.truth()["clamped_codes"]])

    def set_codes(self, codes: NDArray[np.intp]) -> None:
        state = self.truth() | {"free_codes": codes[0].tolist(), "clamped_codes": codes[1].tolist()}
        (self.folder / "board.json").write_text(json.dumps(state), encoding="utf-8")

    def judge(self, measured: Measurement) -> tuple[bool, bool]:
        """Whether each edge is flagged or within 1 % or half a code, on each twin's scale; and if none is flagged."""
        true = np.array([self.truth()["free_ohms"], self.truth()["clamped_ohms"]])
        report = measured.document()
        flagged = np.isin(measured.edges, report["uncertain"] + report["not_measured"])
        upper = (true >= np.median(true[:, ~flagged], axis=1, keepdims=True)) & ~flagged
        scales = np.nanmedian(np.where(upper, true / measured.ohms, np.nan), axis=1, keepdims=True)
        within = np.abs(scales * measured.ohms - true) <= np.maximum(0.01 * true, _HALF_A_CODE_OHMS)
        return bool((within | flagged).all()), not flagged.any()


class Bench(NamedTuple):
    #: Its `[sim]` table.
    sim: dict[str, Any]
    tuned: bool = True
    pico: bool = False

    @classmethod
    def from_options(cls, args: argparse.Namespace) -> Self:
        return cls(
            {} if args.flaws == "none" else {"flaws": args.flaws}, not args.untuned, args.pico
        )

    def serves(self, network: dict[str, Any]) -> bool:
        return not self.pico or len(load_rig({"network": network}).network.nodes) <= PINS // 2

    @contextlib.contextmanager
    def new_board(
        self, seed: int, network: dict[str, Any] = SIM16, **tables: Any
    ) -> Iterator[Board]:
        with tempfile.TemporaryDirectory() as folder:
            sim = {**self.sim, "state_file": "board.json"}
            board = Board(Path(folder), seed, {"network": network, "sim": sim, **tables}, self.pico)
            with board.open() as session:
                if self.tuned:
                    session.tune()
            yield board


def add_bench_options(parser: argparse.ArgumentParser, *, boards: int) -> None:
    parser.add_argument("--boards", type=int, default=boards, help="for each row")
    parser.add_argument("--seed", type=int, default=1000, help="the first board's")
    parser.add_argument("--flaws", choices=("typical", "harsh", "none"), default="typical")
    parser.add_argument("--untuned", action="store_true", help="leave out `twinrig tune`")
    parser.add_argument(
        "--pico", action="store_true", help="over the emulated Pico, which runs in real time"
    )
