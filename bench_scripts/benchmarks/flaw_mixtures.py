"""Random mixtures of the simulator's flaws and faults, at random sizes."""

from typing import Any, NamedTuple

import numpy as np

from twinrig import load_rig

_NETWORK = load_rig("sim16").network


class Flaw(NamedTuple):
    """One thing that is wrong with a bench."""

    name: str
    #: Its keys in `[sim]`, and its entry in `[[sim.faults]]` if it has one.
    settings: dict[str, Any]
    fault: dict[str, Any] | None = None
    #: The places and the kinds of finding that the doctor may rightly name for it.
    blamed: tuple[str, ...] = ()
    #: Whether every command should simply work in spite of it.
    harmless: bool = False


def draw_flaws(rng: np.random.Generator) -> list[Flaw]:
    """Return one to three different flaws."""
    flaws = _every_flaw(rng)
    chosen = rng.choice(len(flaws), size=rng.integers(1, 4), replace=False)
    return [flaws[number] for number in chosen]


def _every_flaw(rng: np.random.Generator) -> list[Flaw]:
    """Return each flaw once, at a random size and place."""

    def between(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    def at_edge(kind: str, **more: Any) -> Flaw:
        edge = str(rng.choice(_NETWORK.edges))
        # A contact that is open cannot be told from one at either end of its edge.
        blamed = (edge, *edge.split("-")) if kind == "loose_edge" else (edge,)
        return Flaw(kind, {}, {"kind": kind, "where": edge, **more}, blamed)

    def at_node(kind: str, **more: Any) -> Flaw:
        node = str(rng.choice(_NETWORK.nodes))
        return Flaw(kind, {}, {"kind": kind, "where": node, **more}, (node,))

    def now_and_then() -> dict[str, Any]:
        return {"open_s": between(0.2, 1.5), "every_s": between(3, 10)}

    brown_out = {"kind": "brown_out", "at_step": int(rng.integers(100, 290))}
    return [
        Flaw("spikes", {"spike_rate": between(2e-4, 1e-3)}, harmless=True),
        Flaw("wipers", {"wiper_rise_ohms": between(20, 60)}, harmless=True),
        Flaw("summing", {"summing": "passive", "summing_ohms": between(1e6, 2e6)}),
        Flaw("missed clocks", {"missed_clock_rate": between(1e-3, 3e-2)}),
        Flaw("taps", {"taps": int(rng.choice([32, 64, 100, 256]))}, blamed=("wrong_chips",)),
        Flaw("supply", {"comparator_supply_volts": between(4.5, 5.5)}, blamed=("low_supply",)),
        Flaw("noise", {"read_noise_volts": between(2e-3, 2e-2)}, blamed=("noisy_sense",)),
        Flaw("brown-out", {}, {**brown_out, "share": between(0.1, 0.5)}),
        at_node("loose_sense", **now_and_then()),
        at_node("loose_drive", **now_and_then()),
        at_edge("loose_edge", **now_and_then()),
        at_edge("stuck"),
        at_edge("inverted"),
        at_edge("cut"),
    ]
