"""Every edge's resistance in both twins, and how far to trust it."""

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from controller.notebook.optional import data_frame
from drivers.ports import Floats, Indices

if TYPE_CHECKING:
    import pandas

Scale = Literal["relative", "calibration", "steps", "reference"]
#: An edge known to this share of itself is fit to judge others by.
WELL_KNOWN = 0.15


@dataclass(frozen=True, eq=False)
class Measurement:
    """Arrays are in edge order; those with two rows have the free twin's first.

    A cut edge is infinite, and one that could not be measured is NaN.
    """

    edges: tuple[str, ...]
    ohms: Floats
    #: One standard deviation of each resistance against the others, with the common scale left out.
    sigma_ohms: Floats
    #: Edges of a twin share a number if they were compared, and so share a scale. -1 for none.
    groups: Indices
    #: What fixed the common scale. If "relative", the median edge is simply taken to be at mid-scale.
    scale: Scale = "relative"
    #: The scale's own uncertainty, as a share. None while it is relative.
    scale_sigma: float | None = None
    #: Each edge's code, where the scale's source gives it; else NaN.
    codes: Floats | None = None
    #: The readings' distance from the best network, in units of their noise. Near 1 on a sound rig.
    misfit: float = 1.0
    #: Clocks sent. None are, unless the scale came from steps.
    clocks: int = 0
    #: Edges that those clocks failed to put back, and by about how many codes.
    off_by_codes: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    #: Edges that are lower than any code makes them.
    shorted: tuple[str, ...] = ()
    #: Edges that were measured, but may be off by over 1 % and half a code.
    uncertain: tuple[str, ...] = ()
    #: A drive could not hold the voltages that were first tried.
    sagged: bool = False

    @property
    def astray(self) -> dict[str, float]:
        """Another name for `off_by_codes`."""
        return self.off_by_codes

    @property
    def free_ohms(self) -> Floats:
        return self.ohms[0]

    @property
    def clamped_ohms(self) -> Floats:
        return self.ohms[1]

    @property
    def free_sigma_ohms(self) -> Floats:
        return self.sigma_ohms[0]

    @property
    def clamped_sigma_ohms(self) -> Floats:
        return self.sigma_ohms[1]

    @property
    def complete(self) -> bool:
        """Every edge of both twins has a resistance, or is known to be cut."""
        return not np.isnan(self.ohms).any()

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each edge."""
        return data_frame({"edge": self.edges, **self._columns()})

    def _repr_html_(self) -> str:
        from controller.notebook.displays import measurement_html

        return measurement_html(self.document())

    def _columns(self) -> dict[str, Floats]:
        columns = {
            "free_ohms": self.free_ohms,
            "clamped_ohms": self.clamped_ohms,
            "free_sigma_ohms": self.free_sigma_ohms,
            "clamped_sigma_ohms": self.clamped_sigma_ohms,
        }
        if self.codes is not None:
            columns |= {"free_code": self.codes[0], "clamped_code": self.codes[1]}
        return columns

    def document(self) -> dict[str, Any]:
        """As JSON values, with null for what is not finite."""
        cells = {key: nullable(values) for key, values in self._columns().items()}
        cut = (np.isinf(self.free_ohms) | np.isinf(self.clamped_ohms)).tolist()
        edges = {
            edge: {**{key: values[i] for key, values in cells.items()}, "cut": cut[i]}
            for i, edge in enumerate(self.edges)
        }
        about = {
            "scale": self.scale,
            "scale_sigma": self.scale_sigma,
            "misfit": self.misfit,
            "clocks": self.clocks,
        }
        unseen = [
            edge for edge, ohms in zip(self.edges, self.ohms.T, strict=True) if np.isnan(ohms).any()
        ]
        doubts = {
            "shorted": list(self.shorted),
            "not_measured": unseen,
            "uncertain": list(self.uncertain),
        }
        return {"edges": edges, **about, **doubts, "notes": list(self.notes)}


def nullable(values: Floats) -> list[float | None]:
    return [float(f"{value:.8g}") if math.isfinite(value) else None for value in values.tolist()]


def each_group(measurement: Measurement) -> list[tuple[int, Indices]]:
    """The twin and the edges of each set that shares a scale."""
    return [
        (twin, np.flatnonzero(groups == group))
        for twin, groups in enumerate(measurement.groups)
        for group in np.unique(groups[groups >= 0])
    ]


def shares_of_highest(measurement: Measurement) -> Floats:
    """Each edge over the highest that it was compared with, in the twin where that is less. NaN if unknown."""
    shares = np.full(measurement.ohms.shape, np.nan)
    for twin, edges in each_group(measurement):
        shares[twin, edges] = measurement.ohms[twin, edges] / measurement.ohms[twin, edges].max()
    return np.fmin(*shares)


def rescaled(measurement: Measurement, factors: Floats, *notes: str, **changes: Any) -> Measurement:
    ohms = measurement.ohms * factors
    sigma_ohms = measurement.sigma_ohms * factors
    return replace(
        measurement, ohms=ohms, sigma_ohms=sigma_ohms, notes=(*measurement.notes, *notes), **changes
    )
