"""Every edge's resistance in both twins, and how far to trust it."""

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from controller.notebook.optional import data_frame
from drivers.ports import Floats, Indices

if TYPE_CHECKING:
    import pandas

Scale = Literal["relative", "calibration", "steps", "reference"]
#: Each twin's row in an array of `[twin, edge]` or `[twin, node]`.
FREE = 0
CLAMPED = 1
#: An edge that is known to this share of itself is good enough to judge others by.
WELL_KNOWN = 0.15
#: Above this misfit, the readings are not those of the network in the rig file.
MISFIT_LIMIT = 6.0


@dataclass(frozen=True, eq=False)
class Measurement:
    """The resistance of every edge in both twins, with its uncertainty.

    Each array has a row for the free twin, a row for the clamped twin, and a column for each edge.
    Voltages fix only the ratios of resistances, so `scale` says where the ohms came from.

    Args:
        edges: The edges' names, in the order of the columns.
        ohms: The resistances. A cut edge is infinite, and one that could not be measured is NaN.
        sigma_ohms: One standard deviation of each resistance against the others. It leaves out the
            uncertainty of their common scale.
        groups: Edges of a twin have the same number if they were compared, and so share a scale.
            An edge that was compared with no other has -1.
        scale: What fixed the common scale. If it is "relative", the median edge is simply taken to
            be at mid-scale.
        scale_sigma: The uncertainty of the scale, as a share. It is None for a relative scale.
        codes: Each edge's code where the source of the scale gives it, and NaN elsewhere.
        misfit: The readings' distance from the network that fits them best, in units of their
            noise. It is near 1 on a sound rig.
        clocks: The number of clocks sent. None are sent unless the scale is sought by steps.
        off_by_codes: The edges that those clocks failed to put back, and by about how many codes.
            If the count of clocks is in doubt, it also has an estimate for each `unverified` edge.
        notes: Sentences on what could not be measured, or looks wrong.
        shorted: The edges that are lower than any code makes them.
        uncertain: The edges that were measured, but may be off by over 1 % and half a code.
        sagged: Whether a drive could not hold the voltages that were first tried.
        unsteady: The nodes whose repeated readings disagreed, as they do through a loose contact.
        unconfirmed: The edges on which a second measurement disagreed, if one was made.
        unverified: The edges that clocks may have left on another code without that being seen.
        restorable: For a snapshot, whether its checks showed that `restore` can bring every edge
            back to within one code. It is None for any other measurement.
    """

    edges: tuple[str, ...]
    ohms: Floats
    sigma_ohms: Floats
    groups: Indices
    scale: Scale = "relative"
    scale_sigma: float | None = None
    codes: Floats | None = None
    misfit: float = 1.0
    clocks: int = 0
    off_by_codes: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    shorted: tuple[str, ...] = ()
    uncertain: tuple[str, ...] = ()
    sagged: bool = False
    unsteady: tuple[str, ...] = ()
    unconfirmed: tuple[str, ...] = ()
    unverified: tuple[str, ...] = ()
    restorable: bool | None = None

    @property
    def astray(self) -> dict[str, float]:
        """Another name for `off_by_codes`."""
        return self.off_by_codes

    @property
    def free_ohms(self) -> Floats:
        """The resistance of each edge in the free twin."""
        return self.ohms[FREE]

    @property
    def clamped_ohms(self) -> Floats:
        """The resistance of each edge in the clamped twin."""
        return self.ohms[CLAMPED]

    @property
    def free_sigma_ohms(self) -> Floats:
        """One standard deviation of each of `free_ohms`."""
        return self.sigma_ohms[FREE]

    @property
    def clamped_sigma_ohms(self) -> Floats:
        """One standard deviation of each of `clamped_ohms`."""
        return self.sigma_ohms[CLAMPED]

    @property
    def steady(self) -> bool:
        """Whether the readings repeated, and were those of the network in the rig file."""
        return not (self.unsteady or self.unconfirmed or self.misfit > MISFIT_LIMIT)

    @property
    def measured(self) -> bool:
        """Whether steady readings gave every edge a resistance, or showed it to be cut."""
        return self.steady and not np.isnan(self.ohms).any()

    @property
    def complete(self) -> bool:
        """Whether every edge was `measured` and, if this is a snapshot, is `restorable`."""
        return self.measured and self.restorable is not False

    def to_pandas(self) -> "pandas.DataFrame":
        """Return a table with a row for each edge."""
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
            columns |= {"free_code": self.codes[FREE], "clamped_code": self.codes[CLAMPED]}
        return columns

    def document(self) -> dict[str, Any]:
        """Return the measurement as JSON values, with null for a number that is not finite."""
        columns = {key: nullable(values) for key, values in self._columns().items()}
        cut = (np.isinf(self.free_ohms) | np.isinf(self.clamped_ohms)).tolist()
        edges = {}
        for edge, name in enumerate(self.edges):
            cells = {key: values[edge] for key, values in columns.items()}
            edges[name] = {**cells, "cut": cut[edge]}

        return {
            "edges": edges,
            "scale": self.scale,
            "scale_sigma": self.scale_sigma,
            "misfit": self.misfit,
            "clocks": self.clocks,
            "shorted": list(self.shorted),
            "not_measured": list(edge_names(self, np.isnan(self.ohms).any(axis=0))),
            "uncertain": list(self.uncertain),
            "unsteady": list(self.unsteady),
            "unconfirmed": list(self.unconfirmed),
            "off_by_codes": dict(self.off_by_codes),
            "unverified": list(self.unverified),
            "complete": self.complete,
            "notes": list(self.notes),
        }


def nullable(values: Floats) -> list[float | None]:
    """Return these numbers for JSON: to eight digits, and with None for any that is not finite."""
    return [float(f"{value:.8g}") if math.isfinite(value) else None for value in values.tolist()]


def edge_names(measurement: Measurement, chosen: ArrayLike) -> tuple[str, ...]:
    """Return the names of the edges for which `chosen` is true."""
    return tuple(measurement.edges[edge] for edge in np.flatnonzero(chosen))


def each_group(measurement: Measurement) -> list[tuple[int, Indices]]:
    """Return the twin and the edge numbers of each group of edges that share a scale."""
    found = []
    for twin, groups in enumerate(measurement.groups):
        for group in np.unique(groups[groups >= 0]):
            found.append((twin, np.flatnonzero(groups == group)))
    return found


def compared_ohms(measurement: Measurement) -> Floats:
    """Return the resistances, with NaN for each edge that is in no group, such as a cut one."""
    return np.where(measurement.groups >= 0, measurement.ohms, np.nan)


def shares_of_highest(measurement: Measurement) -> Floats:
    """Return each edge's resistance as a share of the highest in its group, or NaN if unknown.

    Of the two twins' shares, the smaller is given.
    """
    shares = np.full(measurement.ohms.shape, np.nan)
    for twin, edges in each_group(measurement):
        ohms = measurement.ohms[twin, edges]
        shares[twin, edges] = ohms / ohms.max()
    return np.fmin(*shares)


def rescaled(measurement: Measurement, factors: Floats, **changes: Any) -> Measurement:
    """Return a copy with the ohms and their sigmas times `factors`, and other fields changed."""
    ohms = measurement.ohms * factors
    sigma_ohms = measurement.sigma_ohms * factors
    return replace(measurement, ohms=ohms, sigma_ohms=sigma_ohms, **changes)


def with_note(measurement: Measurement, note: str) -> Measurement:
    """Return a copy that has this note after its others."""
    return replace(measurement, notes=(*measurement.notes, note))
