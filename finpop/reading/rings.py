"""The geometry of a map's outlines: projecting, orienting and simplifying them, all rings at once.

`rings` is an array of Shapely's closed lines, area after area, and `area` says which area each bounds. They are never
put together as valid polygons, which those of many a map are not.
"""

import numpy as np
import shapely

# Points closer than one part in this many of the map's width are the same point.
FINEST = 2**20
# A ring is too small to see if it encloses less than a square whose side is this share of the map's width.
SPECK = 1 / 2000


def projected(points: np.ndarray) -> np.ndarray:
    """From degrees, by Lambert's azimuthal equal-area projection; for the globe, by Kavrayskiy's seventh."""
    longitude, latitude = np.radians(points.T)
    cos_latitude = np.cos(latitude)
    sin_latitude = np.sin(latitude)
    turn = longitude - np.angle((cos_latitude * np.exp(1j * longitude)).sum())
    tilt = (latitude.min() + latitude.max()) / 2
    along = cos_latitude * np.cos(turn)
    cosine = np.sin(tilt) * sin_latitude + np.cos(tilt) * along
    if cosine.min() < 0:
        return np.column_stack([1.5 * longitude * np.sqrt(1 / 3 - (latitude / np.pi) ** 2), latitude])
    east = cos_latitude * np.sin(turn)
    north = np.cos(tilt) * sin_latitude - np.sin(tilt) * along
    return np.column_stack([east, north]) / np.sqrt(1 + cosine)[:, None]


def largest_first(rings: np.ndarray, area: np.ndarray, least: float) -> np.ndarray:
    """The positions of each area's largest ring, and then of those of its others that enclose at least so much."""
    enclosed = shapely.area(shapely.polygons(rings))
    order = np.lexsort((-enclosed, area))
    largest = np.diff(area, prepend=-1) > 0
    return order[largest | (enclosed[order] >= least)]


def oriented(rings: np.ndarray, area: np.ndarray) -> np.ndarray:
    """Outer rings anticlockwise and holes clockwise, which fills rightly under either of SVG's rules.

    A hole lies inside an odd number of its area's other rings. It may touch one of them, so three of its points vote.
    """
    thirds = np.outer(shapely.get_num_points(rings) - 1, range(3)) // 3
    voters = shapely.STRtree(shapely.get_point(rings[:, None], thirds).ravel())
    odd = np.zeros_like(thirds, bool)
    for at in np.flatnonzero(np.bincount(area)[area] > 1):
        ring, voter = np.divmod(voters.query(shapely.polygons(rings[at]), "contains"), 3)
        odd[ring, voter] ^= area[ring] == area[at]
    hole = odd.sum(axis=1) > 1
    return np.where(shapely.is_ccw(rings) == hole, shapely.reverse(rings), rings)


def on_grid(rings: np.ndarray, width: int) -> np.ndarray:
    """With whole coordinates from 0 to `width`. A point repeated at once goes, but for the three that a ring needs."""
    points, ring = shapely.get_coordinates(rings, return_index=True)
    points = points - points.min(axis=0)
    points = np.rint(points * (width / max(points.max(), 1e-300)))
    moves = np.diff(points @ [1, 1j], prepend=0) != 0
    kept = moves | (np.arange(len(ring)) - np.searchsorted(ring, ring) < 3)
    return shapely.linearrings(points[kept], indices=ring[kept])


def corners(rings: np.ndarray) -> int:
    """The number of points, without the one that closes each ring."""
    return shapely.count_coordinates(rings) - len(rings)


def simplified(rings: np.ndarray, most: int) -> np.ndarray:
    """At most about `most` points, by Visvalingam and Whyatt's rule: those that span the least area go first.

    A point on a shared border goes from both sides or from neither, and junctions stay, so no gaps open.
    The rings must be on the finest grid. Shapely's `coverage_simplify` takes several times as long.
    """
    points, ring = shapely.get_coordinates(rings, return_index=True)
    rng = np.random.default_rng(0)
    # The same place has the same name, on whichever ring.
    name = np.unique(points @ [FINEST + 1, 1], return_inverse=True)[1]
    tag = rng.random(len(name))
    slack = most // 50
    while (excess := len(name) - len(rings) - most) > slack:
        back = np.roll(points, 1, axis=0) - points
        ahead = np.roll(points, -1, axis=0) - points
        spanned = np.abs(back[:, 0] * ahead[:, 1] - back[:, 1] * ahead[:, 0])
        # A junction has other neighbours on another ring, and so has a ring's start where it comes again as the end.
        neighbours = np.roll(tag[name], 1) + np.roll(tag[name], -1)
        elsewhere = np.zeros_like(tag)
        elsewhere[name] = neighbours
        needed = (elsewhere[name] != neighbours) | (np.bincount(ring) <= 5)[ring]
        free = np.bincount(name, needed)[name] == 0
        if free.sum() < slack:
            break
        # Of the cheaper half, those go that outrank both neighbours, so that no two in a row do.
        cheap = free & (spanned <= np.quantile(spanned[free], min(0.5, 2 * excess / free.sum())))
        rank = np.where(cheap, rng.random(len(tag))[name], 0)
        kept = rank <= np.maximum(np.roll(rank, 1), np.roll(rank, -1))
        if kept.all():
            break
        points = points[kept]
        ring = ring[kept]
        name = name[kept]
    return shapely.linearrings(points, indices=ring)
