"""What a fit establishes: which edges are open, which were compared with which, and how well."""

from typing import NamedTuple

import numpy as np

from controller.edges.measuring.fit import Fit, TwinFits
from drivers.ports import Floats, Indices, Mask
from drivers.spec.network import Network

#: Two edges count as compared once their ratio is known to this share.
_COMPARED_SIGMA = 0.15
#: An edge too extreme to compare closely is at least this many times off the edges that it meets.
_FAR_RATIO = 20.0


class Ratios(NamedTuple):
    """The edges' resistances, each over the median of its group."""

    #: The ratios. A cut edge is infinite, and one that was not measured is NaN.
    values: Floats
    sigmas: Floats
    #: Edges have the same number if voltages compare them, so that they share one unknown scale.
    #: An edge that is in no group has -1.
    groups: Indices


def ratios_of(network: Network, fits: TwinFits) -> Ratios:
    """Return the ratios that these fits establish, in arrays of `[twin, edge]`."""
    twins = [_ratios_of_twin(network, fit) for fit in fits]
    return Ratios(
        values=np.array([twin.values for twin in twins]),
        sigmas=np.array([twin.sigmas for twin in twins]),
        groups=np.array([twin.groups for twin in twins]),
    )


def _ratios_of_twin(network: Network, fit: Fit) -> Ratios:
    ohms = np.exp(fit.log_ohms)
    groups = _closely_compared_groups(fit)
    compared = groups >= 0
    cut = fit.isolated.copy()
    _join_far_groups(network, groups, ohms)
    _place_lone_edges(network, ohms, compared, groups, cut)

    values = np.full(len(ohms), np.nan)
    sigmas = np.full(len(ohms), np.nan)
    for group in np.unique(groups[groups >= 0]):
        members = groups == group
        typical_ohms = np.quantile(ohms[members & compared], 0.5, method="lower")
        cut |= members & (ohms > fit.open_ratio * typical_ohms)
        members &= ~cut
        values[members] = ohms[members] / np.median(ohms[members])
        doubts = _sigmas_against_mean(fit.covariance[members][:, members])
        doubts = np.hypot(doubts, fit.slack_doubts[members])
        sigmas[members] = values[members] * np.minimum(doubts, 1.0)
    values[cut] = np.inf
    groups[cut] = -1
    return Ratios(values, sigmas, groups)


def _closely_compared_groups(fit: Fit) -> Indices:
    """Number the groups of edges that chains of well-known ratios link. A lone edge gets -1."""
    from scipy.sparse.csgraph import connected_components

    linked = _variances_of_differences(fit.covariance) < _COMPARED_SIGMA**2  # [edge, edge]
    linked &= ~(fit.isolated[:, None] | fit.isolated)
    if linked.all():
        labels = np.zeros(len(linked), dtype=np.intp)
    else:
        _, labels = connected_components(linked, directed=False)
    group_sizes = np.bincount(labels)
    return np.where(group_sizes[labels] > 1, labels, -1)


def _join_far_groups(network: Network, groups: Indices, ohms: Floats) -> None:
    """Merge, in place, groups that meet at a node where one is far lower than the other.

    That is why they were not compared closely, and it is itself a comparison, if a rough one.
    """
    if len(np.unique(groups[groups >= 0])) < 2:
        return
    for node in range(len(network.nodes)):
        edges = np.flatnonzero((network.ends == node).any(axis=0) & (groups >= 0))
        for edge in edges:
            lowest = edges[ohms[edges].argmin()]
            if ohms[edge] > _FAR_RATIO * ohms[lowest]:
                groups[groups == groups[edge]] = groups[lowest]


def _place_lone_edges(
    network: Network, ohms: Floats, compared: Mask, groups: Indices, cut: Mask
) -> None:
    """Decide about each edge that was `compared` with none, changing `groups` and `cut` in place.

    An edge far above the rest is cut. One far below its neighbours joins their group.
    """
    for edge in np.flatnonzero(~compared & ~cut):
        meets = np.isin(network.ends, network.ends[:, edge]).any(axis=0)
        compared_neighbours = meets & compared
        if not compared_neighbours.any():
            cut[edge] = ohms[edge] > _FAR_RATIO**2 * ohms[meets].min()
        elif ohms[edge] > _FAR_RATIO * ohms[compared].max():
            cut[edge] = True
        elif ohms[edge] * _FAR_RATIO < ohms[compared_neighbours].max():
            groups[edge] = groups[compared_neighbours][0]


def _variances_of_differences(covariance: Floats) -> Floats:
    """Return the variance of the difference between each two of these quantities."""
    own = covariance.diagonal()
    return own[:, None] + own - 2 * covariance


def _sigmas_against_mean(covariance: Floats) -> Floats:
    """Return each logarithm's sigma against a mean of them all that leans on the well-known ones.

    Only differences enter, so the large uncertainty of the common scale drops out.
    """
    apart = _variances_of_differences(covariance)
    weights = 1 / np.maximum(np.median(apart, axis=1), 1e-12)
    weights /= weights.sum()
    variances = apart @ weights - weights @ apart @ weights / 2
    return np.sqrt(np.maximum(variances, 1e-12))
