"""A few equally likely scenarios that stand for many, keeping the mean, the spread and the dependence.

Keeping only the most central paths, as forward selection does, narrows the spread and so hides shortages.
"""

import numpy as np

from sirp_core.forecast.unknowns import ratio
from sirp_core.model.arrays import Floats, Ints


def reduce_paths(paths: Floats, count: int) -> Floats:
    """`count` paths for `paths` [path, site, period], whose number is a multiple of it.

    Representative paths are chosen whole, and give the order of the scenarios in each cell. The values are the means
    of the cell's `count` equally likely slices, stretched to make up the variance that lay within the slices.
    """
    chosen = paths[_representatives(paths, count)]
    slices = np.sort(paths, axis=0).reshape(count, -1, *paths.shape[1:]).mean(axis=1)
    mean, deviation = paths.mean(axis=0), paths.std(axis=0)
    for _ in range(3):
        slices = np.maximum(mean + (slices - mean) * ratio(deviation, slices.std(axis=0), 1.0), 0.0)
        slices *= ratio(mean, slices.mean(axis=0), 0.0)
    # Ties, such as the zeros of slow sellers, must not fall to the same scenario at every site.
    order = np.lexsort((np.random.default_rng(0).random(chosen.shape), chosen), axis=0)
    np.put_along_axis(chosen, order, slices, axis=0)
    return chosen


def _representatives(paths: Floats, count: int) -> Ints:
    """Add, one by one, the path that brings the chosen nearest to the whole in energy distance.

    Distance is between cumulative demands, each site's and the network's, because those are what empty a stock.
    One path comes from each slice of the network's total, which keeps the rare periods when everything sells.
    """
    running = (paths - paths.mean(axis=0)).cumsum(axis=2)
    running /= np.sqrt(np.arange(1, paths.shape[2] + 1))
    points = np.concatenate([running.reshape(len(paths), -1), running.sum(axis=1) / paths.shape[1] ** 0.25], axis=1)
    products = points @ points.T
    distance = np.sqrt((products.diagonal()[:, None] + products.diagonal() - 2 * products).clip(min=0))
    to_all, to_chosen = distance.mean(axis=1), np.zeros(len(paths))
    stratum = paths.sum(axis=(1, 2)).argsort().argsort() * count // len(paths)
    chosen = np.empty(count, dtype=np.int64)
    for k in range(count):
        score = to_all - to_chosen / (k + 1)
        score[np.isin(stratum, stratum[chosen[:k]])] = np.inf
        chosen[k] = score.argmin()
        to_chosen += distance[chosen[k]]
    return chosen
