"""What a fit establishes: which edges are open, which were compared with which, and how well."""

from typing import NamedTuple

import numpy as np

from controller.edges.measuring.fit import Fit
from drivers.ports import Floats, Indices
from drivers.spec.network import Network

#: Two edges count as compared once their ratio is known to this share.
_TIED_SIGMA = 0.15
#: Code 127 of a high chip over code 0 is under this ratio, so an edge beyond it is open.
OPEN_RATIO = 4000.0
#: An edge too extreme to compare closely is at least this far from the edges that it meets.
_FAR_RATIO = 20.0


class Ratios(NamedTuple):
    """One twin's resistances, each over the median of its group. Infinite if cut, NaN if unmeasured."""

    values: Floats
    sigmas: Floats
    #: Edges share a number if voltages compare them, and so share one unknown scale. -1 for none.
    groups: Indices


def ratios_of(network: Network, fit: Fit) -> Ratios:
    from scipy.sparse.csgraph import connected_components

    own = fit.covariance.diagonal()
    tied = own[:, None] + own - 2 * fit.covariance < _TIED_SIGMA**2
    tied &= ~(fit.isolated[:, None] | fit.isolated)
    labels = (
        np.zeros(len(own), dtype=np.intp)
        if tied.all()
        else connected_components(tied, directed=False)[1]
    )
    groups = np.where(np.bincount(labels)[labels] > 1, labels, -1)
    ohms = np.exp(fit.log_ohms)
    cut = fit.isolated.copy()

    compared = groups >= 0
    _join_far_groups(network, groups, ohms)
    for edge in np.flatnonzero(~compared & ~cut):
        meets = np.isin(network.ends, network.ends[:, edge]).any(axis=0)
        if not (meets & compared).any():
            cut[edge] = ohms[edge] > _FAR_RATIO**2 * ohms[meets].min()
        elif ohms[edge] > _FAR_RATIO * ohms[compared].max():
            cut[edge] = True
        elif ohms[edge] * _FAR_RATIO < ohms[meets & compared].max():
            groups[edge] = groups[meets & compared][0]

    values = np.full(len(ohms), np.nan)
    sigmas = np.full(len(ohms), np.nan)
    for group in np.unique(groups[groups >= 0]):
        members = groups == group
        cut |= members & (
            ohms > OPEN_RATIO * np.quantile(ohms[members & compared], 0.5, method="lower")
        )
        members &= ~cut
        values[members] = ohms[members] / np.median(ohms[members])
        sigmas[members] = values[members] * np.minimum(
            _sigmas(fit.covariance[members][:, members]), 1.0
        )
    values[cut] = np.inf
    groups[cut] = -1
    return Ratios(values, sigmas, groups)


def _join_far_groups(network: Network, groups: Indices, ohms: Floats) -> None:
    """Groups that meet were not compared because one is far the lower. That is a comparison, if a rough one."""
    if len(np.unique(groups[groups >= 0])) < 2:
        return
    for node in range(len(network.nodes)):
        edges = np.flatnonzero((network.ends == node).any(axis=0) & (groups >= 0))
        for edge in edges:
            if ohms[edge] > _FAR_RATIO * ohms[lowest := edges[ohms[edges].argmin()]]:
                groups[groups == groups[edge]] = groups[lowest]


def _sigmas(covariance: Floats) -> Floats:
    """Each logarithm's uncertainty against a mean of them all that leans on the well-known ones."""
    own = covariance.diagonal()
    apart = own[:, None] + own - 2 * covariance
    weights = 1 / np.maximum(np.median(apart, axis=1), 1e-12)
    weights /= weights.sum()
    return np.sqrt(np.maximum(apart @ weights - weights @ apart @ weights / 2, 1e-12))
