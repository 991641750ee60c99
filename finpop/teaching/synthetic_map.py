"""The outlines of an imaginary country, for examples and for timing maps."""

import json
import math
from collections.abc import Sequence

import numpy as np

from finpop.reading.outlines import CAPTION

WAVES = 40


def synthetic_map(names: Sequence[str], points_a_side: int = 12) -> bytes:
    """GeoJSON, in metres: a grid of cells, laid like bricks and bent by smooth waves, with `names` as "name"."""
    rng = np.random.default_rng(4)
    count = len(names)
    across = math.ceil(math.sqrt(count))
    frequencies = np.geomspace(0.5, 14, WAVES)
    directions, phases = rng.uniform(0, 2 * np.pi, (2, WAVES))
    waves = frequencies * np.array([np.cos(directions), np.sin(directions)])
    pushes = rng.normal(0, 0.1, (WAVES, 2)) / frequencies[:, None] ** 1.25
    rising = np.arange(points_a_side) / points_a_side
    falling = 1 - rising
    square = np.concatenate([rising, 1 + 1j * rising, falling + 1j, 1j * falling, [0]])
    features = []
    for name, cell in zip(names, rng.permutation(count), strict=True):
        row, column = divmod(cell, across)
        ring = np.column_stack([square.real + column + row % 2 / 2, square.imag + row])
        ring = np.rint((ring + np.sin(ring @ waves + phases) @ pushes) * [60_000, 45_000])
        geometry = {"type": "Polygon", "coordinates": [ring.tolist()]}
        features.append(
            {"type": "Feature", "properties": {"name": name, CAPTION: "Synthetic map"}, "geometry": geometry}
        )
    return json.dumps({"type": "FeatureCollection", "features": features}).encode()
