"""A GeoJSON file or a zipped shapefile becomes a table of outlines, ready to draw and to save like any other table.

The table has a row per area: its attributes as text, then `OUTLINE`, `X` and `Y`. An outline is an SVG path in whole
coordinates from 0 to `WIDTH`, "Mx,yLx,yLx,yZ" for each ring. X and Y give a point inside the area.
"""

import codecs
import contextlib
import io
import json
import re
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import PurePosixPath

import numpy as np
import pandas as pd

from finpop_core.base import limits
from finpop_core.base.errors import AmbiguityError, InputError, counted, quoted
from finpop_core.base.labels import text
from finpop_core.base.notes import Caution, Note

OUTLINE = "(outline)"
X = "(x)"
Y = "(y)"
# An attribute that, if present, is written under the map.
CAPTION = "(caption)"
WIDTH = 30_000
MOST_BYTES = 100_000_000
MOST_POINTS = 2_000_000
MOST_AREAS = 10_000
MOST_RINGS = 100_000
MOST_ATTRIBUTES = 100
DRAWN_POINTS = 40_000
# dBASE's language drivers. Those for Western Europe are left out: programs write them whatever the text is.
_CODE_PAGES = {
    **{0x01: "437", 0x02: "850", 0x13: "932", 0x26: "866", 0x4D: "936", 0x4E: "949", 0x4F: "950", 0x64: "852"},
    **{0x65: "866", 0x78: "950", 0x79: "949", 0x7A: "936", 0x7B: "932", 0x7C: "874", 0x7D: "1255", 0x7E: "1256"},
    **{0xC8: "1250", 0xC9: "1251", 0xCA: "1254", 0xCB: "1253", 0xCC: "1257"},
}
_COARSER = "Use a generalised version of the boundaries, or one region at a time."
_FORMATS = "Give a GeoJSON file, or a zip that holds a shapefile's .shp and .dbf."


@dataclass(frozen=True)
class _Feature:
    attributes: dict[str, object]
    rings: list[np.ndarray]


def _check(count: int, limit: int, what: str) -> None:
    limits.at_most(count, limit, f"{what} in the map", _COARSER)


def _rings(geometry: dict | None) -> list[list]:
    """Those of a GeoJSON geometry; none for points and lines."""
    geometry = geometry or {}
    kind = geometry.get("type")
    if kind == "GeometryCollection":
        return [ring for part in geometry["geometries"] for ring in _rings(part)]
    if kind == "MultiPolygon":
        return [ring for part in geometry["coordinates"] for ring in part]
    return geometry["coordinates"] if kind == "Polygon" else []


def _ring(points: list) -> np.ndarray:
    try:
        return np.array(points, dtype=float)[:, [0, 1]]
    except ValueError:
        return np.array([point[:2] for point in points], dtype=float)


def _from_geojson(content: bytes) -> tuple[list[_Feature], bool]:
    """The features, and whether they may be in degrees."""
    if not content[:200].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{"):
        raise InputError("This is neither GeoJSON nor a zip.", _FORMATS)
    _check(content.count(b"["), MOST_POINTS, "points")
    try:
        whole = json.loads(content)
    except UnicodeDecodeError:
        whole = json.loads(content.decode("cp1252"))
    kind = whole.get("type")
    if kind not in ("FeatureCollection", "Feature"):
        what = "TopoJSON" if kind == "Topology" else "JSON with no features"
        raise InputError(f"This is {what}, not GeoJSON with named areas.", _FORMATS)
    listed = whole.get("features", [whole])
    _check(len(listed), MOST_AREAS, "areas")
    features = []
    for each in listed:
        identifier = {"id": each["id"]} if "id" in each else {}
        rings = [_ring(ring) for ring in _rings(each.get("geometry")) if len(ring) > 2]
        features.append(_Feature(identifier | (each.get("properties") or {}), rings))
    return features, True


def _records(dbf: bytes, cpg: bytes) -> list:
    """A shapefile's attributes, in the encoding that its .cpg file names, or else the language byte of its .dbf."""
    import shapefile

    def read(encoding: str) -> list:
        table = shapefile.Reader(dbf=io.BytesIO(dbf), encoding=encoding)
        return list(map(table.record, range(len(table))))

    name = cpg.decode("ascii", "ignore").strip().removeprefix("ANSI ") or _CODE_PAGES.get(dbf[29], "none")
    name = re.sub(r"^8859[-_]?", "iso8859-", name)
    try:
        likely = [codecs.lookup(f"cp{name}" if name.isdigit() else name).name, "utf-8"]
    except LookupError:
        likely = ["utf-8", "cp1252"]
    for encoding in likely:
        with contextlib.suppress(UnicodeDecodeError, shapefile.ShapefileException):
            return read(encoding)
    return read("latin-1")


def _from_shapefile(parts: dict[str, bytes]) -> tuple[list[_Feature], bool]:
    import shapefile

    shp = parts[".shp"]
    if (dbf := parts.get(".dbf")) is None:
        raise InputError("The shapefile lacks its .dbf, which names the areas.", "Zip all of its files together.")
    _check(len(shp) // 16, MOST_POINTS, "points")
    _check(int.from_bytes(dbf[4:8], "little"), MOST_AREAS, "areas")
    with warnings.catch_warnings(action="ignore"):
        shapes = shapefile.Reader(shp=io.BytesIO(shp)).shapes()
        records = _records(dbf, parts.get(".cpg", b""))
    _check(sum(len(shape.parts) for shape in shapes), MOST_RINGS, "rings")
    features = []
    for shape, record in zip(shapes, records, strict=True):
        # A record that was deleted is None.
        if record is not None:
            polygon = shape.shapeTypeName.startswith("POLYGON") and shape.points
            rings = np.split(_ring(shape.points), shape.parts[1:]) if polygon else []
            features.append(_Feature(record.as_dict(), [ring for ring in rings if len(ring) > 2]))
    return features, b"PROJ" not in parts.get(".prj", b"")[:10].upper()


def _from_zip(content: bytes, layer: str | None) -> tuple[list[_Feature], bool]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {PurePosixPath(each.filename.lower()): each for each in archive.infolist()}
        maps = [path for path in members if path.suffix in (".shp", ".geojson", ".json") and path.name[0] != "."]
        maps = [path for path in maps if path.suffix == ".shp"] or maps
        maps = [path for path in maps if layer in (None, str(path))]
        if not maps:
            raise InputError("The zip holds no map.", "Zip the files of a shapefile together: .shp, .dbf, .prj, .cpg.")
        if len(maps) > 1:
            choices = {str(path): path.name for path in maps}
            raise AmbiguityError(
                f"The zip holds {len(maps)} maps: {quoted(choices.values())}.", "Choose one.", "layer", choices
            )
        chosen = maps[0]
        wanted = map(chosen.with_suffix, (chosen.suffix, ".dbf", ".prj", ".cpg"))
        present = {path.suffix: members[path] for path in wanted if path in members}
        limits.at_most(sum(each.file_size for each in present.values()), MOST_BYTES, "bytes once unpacked", _COARSER)
        parts = {suffix: archive.read(each) for suffix, each in present.items()}
    return _from_shapefile(parts) if ".shp" in parts else _from_geojson(parts[chosen.suffix])


def _attributes(features: list[_Feature], notes: list[Note]) -> pd.DataFrame:
    names = list(dict.fromkeys(name for each in features for name in each.attributes if name not in (OUTLINE, X, Y)))
    if set(names) <= {CAPTION}:
        raise InputError("The map's areas have no attributes, so none can be named.", "Export it with their codes.")
    if len(names) > MOST_ATTRIBUTES:
        notes.append(Note(f"Only the first {MOST_ATTRIBUTES} of the map's {len(names):,} attributes are kept."))

    def written(value: object) -> str:
        return text(value).strip()[:200] if isinstance(value, str | int | float) else ""

    columns = {name: [written(each.attributes.get(name)) for each in features] for name in names[:MOST_ATTRIBUTES]}
    return pd.DataFrame(columns, dtype="str")


def _outlines(features: list[_Feature], maybe_degrees: bool, notes: list[Note]) -> dict[str, object]:
    import shapely

    from finpop.reading.rings import FINEST, SPECK, corners, largest_first, on_grid, oriented, projected, simplified

    listed = [ring for feature in features for ring in feature.rings]
    _check(len(listed), MOST_RINGS, "rings")
    area = np.repeat(range(len(features)), [len(feature.rings) for feature in features])
    points = np.concatenate(listed)
    extent = np.abs(points).max(axis=0)
    if not extent.max() < 1e15:
        raise InputError("Some of the map's coordinates are not numbers, or are far off the Earth.", "Export it again.")
    if maybe_degrees and (extent <= [360.001, 90.001]).all():
        points = projected(points)
    rings = shapely.linearrings(points, indices=np.repeat(range(len(listed)), list(map(len, listed))))
    given = corners(rings)
    most = max(DRAWN_POINTS, 12 * len(features))
    speck = (SPECK * np.ptp(points, axis=0).max()) ** 2
    kept = largest_first(rings, area, speck if given > most else 0)
    area = area[kept]
    rings = simplified(on_grid(oriented(rings[kept], area), FINEST), most)
    if given > max(most, corners(rings)):
        notes.append(Note(f"The outlines were simplified from {given:,} to {corners(rings):,} points."))
    rings = on_grid(rings, WIDTH)
    written = [""] * len(features)
    for at, ring in zip(area, rings, strict=True):
        steps = (f"{x:.0f},{y:.0f}" for x, y in shapely.get_coordinates(ring)[:-1].tolist())
        written[at] += f"M{'L'.join(steps)}Z"
    # This is the middle of the widest stretch between any of an area's rings, halfway up the first.
    inner = shapely.point_on_surface(shapely.polygons(rings, indices=area))
    return {OUTLINE: written, X: shapely.get_x(inner), Y: shapely.get_y(inner)}


def read_outlines(content: bytes, layer: str | None = None) -> tuple[pd.DataFrame, list[Note]]:
    """The table of outlines, and notes on what was left out or simplified.

    Coordinates within 360 by 90 are taken for degrees and projected, unless a .prj file says that they are already.
    `layer` names one of several maps in a zip.

    Example:
        >>> square = {"type": "Polygon", "coordinates": [[[0, 0], [0, 500], [500, 500], [500, 0], [0, 0]]]}
        >>> content = json.dumps({"type": "Feature", "properties": {"name": "A"}, "geometry": square}).encode()
        >>> read_outlines(content)[0][OUTLINE][0]
        'M0,0L30000,0L30000,30000L0,30000Z'
    """
    _check(len(content), MOST_BYTES, "bytes")
    try:
        found, maybe_degrees = _from_zip(content, layer) if content[:2] == b"PK" else _from_geojson(content)
    except (InputError, MemoryError):
        raise
    except Exception:
        # Each parser has exceptions of its own.
        raise InputError(
            "The map is damaged, cut off or locked with a password.", f"Export it again. {_FORMATS}"
        ) from None
    features = [each for each in found if each.rings]
    notes = list[Note]()
    if not features:
        raise InputError(
            "The map holds no areas, only points, lines or nothing.", "Give a map of boundaries (polygons)."
        )
    if len(features) < len(found):
        notes.append(Caution(f"Left out, for having no outline: {counted(len(found) - len(features), 'feature')}."))
    return _attributes(features, notes).assign(**_outlines(features, maybe_degrees, notes)), notes


def attributes(outlines: pd.DataFrame) -> list[str]:
    """The columns that may name the areas."""
    return [name for name in outlines if name not in (OUTLINE, X, Y, CAPTION)]


def svg_path(outlines: pd.DataFrame) -> str:
    """Every area's outline, as one path."""
    return "".join(outlines[OUTLINE].tolist())


def points(outlines: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """All the outlines as points x 2, with a row of NaN after each ring; and each point's row of the table."""
    numbers = svg_path(outlines).replace("M", "").replace("L", ",").replace("Z", ",nan,nan,").rstrip(",")
    lengths = [each.count(",") + each.count("Z") for each in outlines[OUTLINE]]
    return np.array(numbers.split(","), dtype=np.float32).reshape(-1, 2), np.repeat(range(len(lengths)), lengths)
