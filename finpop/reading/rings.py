"""The geometry of a map's outlines: projecting, orienting and simplifying them, all rings at once."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

# Points closer than one part in this many of the map's width are the same point.
FINEST = 2**20


@dataclass(frozen=True, eq=False)
class Rings:
    """Closed lines, whose first point is not repeated at the end.

    Attributes:
        points: points x 2, ring after ring.
        ring: each point's ring.
        area, hole: per ring, the area that it bounds, and whether from within.
    """

    points: np.ndarray
    ring: np.ndarray
    area: np.ndarray
    hole: np.ndarray

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.bincount(self.ring, minlength=len(self.area))

    @cached_property
    def following(self) -> np.ndarray:
        """The position of each point's successor on its ring."""
        found = np.arange(1, len(self.ring) + 1)
        lengths = self.lengths[self.lengths > 0]
        found[np.cumsum(lengths) - 1] -= lengths
        return found

    @cached_property
    def enclosed(self) -> np.ndarray:
        """Each ring's area by the shoelace formula: positive if it runs anticlockwise."""
        x, y = self.points.T
        next_x, next_y = self.points[self.following].T
        return np.bincount(self.ring, (x - next_x) * (y + next_y), len(self.area)) / 2

    def only(self, kept: np.ndarray) -> "Rings":
        return replace(self, points=self.points[kept], ring=self.ring[kept])

    def projected(self) -> "Rings":
        """From degrees, by Lambert's azimuthal equal-area projection; for the globe, by Kavrayskiy's seventh."""
        longitude, latitude = np.radians(self.points.T)
        middle = np.angle((np.cos(latitude) * np.exp(1j * longitude)).sum())
        turn = longitude - middle
        tilt = (latitude.min() + latitude.max()) / 2
        along = np.cos(latitude) * np.cos(turn)
        cosine = np.sin(tilt) * np.sin(latitude) + np.cos(tilt) * along
        if cosine.min() < 0:
            flat = [1.5 * longitude * np.sqrt(1 / 3 - (latitude / np.pi) ** 2), latitude]
        else:
            east = np.cos(latitude) * np.sin(turn)
            north = np.cos(tilt) * np.sin(latitude) - np.sin(tilt) * along
            flat = [each / np.sqrt(1 + cosine) for each in (east, north)]
        return replace(self, points=np.column_stack(flat))

    def on_grid(self, width: int) -> "Rings":
        """With whole coordinates from 0 to `width`, and no point repeated at once."""
        points = self.points - self.points.min(axis=0)
        snapped = replace(self, points=np.rint(points * (width / max(points.max(), 1e-300))))
        moves = (snapped.points != snapped.points[self.following]).any(axis=1)
        return snapped.only(
            moves | (np.bincount(self.ring, moves) == 0)[self.ring] & (self.following <= np.arange(len(moves)))
        )

    def oriented(self) -> "Rings":
        """Outer rings anticlockwise and holes clockwise, which fills rightly under either of SVG's rules."""
        ends = np.cumsum(self.lengths)
        at = np.arange(len(self.ring))
        mirrored = (2 * ends - self.lengths - 1)[self.ring] - at
        return replace(self, points=self.points[np.where(((self.enclosed < 0) != self.hole)[self.ring], mirrored, at)])

    @cached_property
    def largest(self) -> np.ndarray:
        """Each area's largest ring."""
        order = np.lexsort((self.lengths > 0, np.abs(self.enclosed), self.area))
        return order[np.cumsum(np.bincount(self.area)) - 1]

    def simplified(self, most: int) -> "Rings":
        """At most about `most` points, by Visvalingam and Whyatt's rule: those that span the least area go first.

        A point on a shared border goes from both sides or from neither, and junctions stay, so no gaps open.
        Specks too small to see go too, but never an area's largest ring. The points must be on the finest grid.
        """
        if len(self.ring) <= most:
            return self
        visible = np.abs(self.enclosed) > (FINEST / 2000) ** 2
        visible[self.largest] = True
        rings = self.only(visible[self.ring])
        rng = np.random.default_rng(0)
        name = np.unique(rings.points @ [FINEST + 1.0, 1], return_inverse=True)[1]
        luck = rng.random(name.max() + 1)
        while (excess := len(name) - most) > most // 50:
            after = rings.following
            before = np.empty(len(name), dtype=np.intp)
            before[after] = np.arange(len(name))
            back = rings.points[before] - rings.points
            ahead = rings.points[after] - rings.points
            spanned = np.abs(back[:, 0] * ahead[:, 1] - back[:, 1] * ahead[:, 0])
            neighbours = luck[name[before]] + luck[name[after]]
            one = np.zeros(len(luck))
            one[name] = neighbours
            pinned = np.zeros(len(luck), dtype=bool)
            pinned[name[(one[name] != neighbours) | (rings.lengths <= 4)[rings.ring]]] = True
            if len(free := spanned[~pinned[name]]) < most // 50:
                break
            # Of the cheaper half, those go that outrank both neighbours, so that no two in a row do.
            cheap = ~pinned[name] & (spanned <= np.quantile(free, min(0.5, 2 * excess / len(free))))
            rank = np.where(cheap, rng.random(len(luck))[name], -1)
            kept = ~(cheap & (rank > rank[before]) & (rank > rank[after]))
            if kept.all():
                break
            rings = rings.only(kept)
            name = name[kept]
        return rings

    def inner_points(self) -> np.ndarray:
        """A point inside each area: the middle of its widest stretch, halfway up its largest ring."""
        start = self.points
        end = self.points[self.following]
        low = np.full(len(self.area), np.inf)
        high = np.zeros(len(self.area))
        np.minimum.at(low, self.ring, start[:, 1])
        np.maximum.at(high, self.ring, start[:, 1])
        heights = (low + high)[self.largest] // 2 + 0.5
        area = self.area[self.ring]
        found = np.column_stack([start[np.searchsorted(self.ring, self.largest), 0], heights])
        cut = (start[:, 1] < heights[area]) != (end[:, 1] < heights[area])
        start, step, area = start[cut], (end - start)[cut], area[cut]
        x = start[:, 0] + step[:, 0] * (heights[area] - start[:, 1]) / step[:, 1]
        order = np.lexsort((x, area))
        left, right = x[order].reshape(-1, 2).T
        area = area[order][::2]
        narrowest_first = np.argsort(right - left)
        found[area[narrowest_first], 0] = (left + right)[narrowest_first] / 2
        return found


def holes_among(rings: list[np.ndarray]) -> list[bool]:
    """Which of one area's rings lie inside an odd number of the others, whichever way each of them runs."""
    if len(rings) == 1:
        return [False]
    (left, bottom), (right, top) = (np.array([end(ring, axis=0) for ring in rings]).T for end in (np.min, np.max))
    # A hole may touch its outer ring, so three of its points vote.
    voters = np.array([ring[np.arange(3) * (len(ring) - 1) // 3] for ring in rings])
    around = np.zeros(len(rings), dtype=int)
    for at, ring in enumerate(rings):
        within = np.flatnonzero((left >= left[at]) & (right <= right[at]) & (bottom >= bottom[at]) & (top <= top[at]))
        if len(within := within[within != at]):
            around[within] += _inside(voters[within].reshape(-1, 2), ring).reshape(-1, 3).sum(axis=1) > 1
    return (around % 2 == 1).tolist()


def _inside(points: np.ndarray, ring: np.ndarray) -> np.ndarray:
    """A point is inside if a ray from it crosses an odd number of edges. An edge meets only points at its height."""
    order = np.argsort(points[:, 1])
    x0, y0 = ring.T
    x1, y1 = np.roll(ring, -1, axis=0).T
    first, last = np.searchsorted(points[order, 1], np.sort([y0, y1], axis=0))
    edge = np.repeat(np.arange(len(ring)), last - first)
    point = order[np.arange(len(edge)) - (np.cumsum(last - first) - last)[edge]]
    x, y = points[point].T
    crosses = ((x1 - x0)[edge] * (y - y0[edge]) > (x - x0[edge]) * (y1 - y0)[edge]) == (y1 > y0)[edge]
    return np.bincount(point, crosses, len(points)) % 2 == 1
