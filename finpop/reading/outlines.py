"""A GeoJSON file or a zipped shapefile becomes a table of outlines, ready to draw and to save like any other table.

The table has a row per area: its attributes as text, then `OUTLINE`, `X` and `Y`. An outline is an SVG path in whole
coordinates from 0 to `WIDTH`, "Mx,yLx,yLx,yZ" for each ring. X and Y give a point inside the area.
"""

import codecs
import io
import json
import re
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import PurePosixPath

import numpy as np
import pandas as pd

from finpop.reading.rings import FINEST, Rings, holes_among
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
    holes: list[bool]


def _polygons(geometry: dict | None) -> Iterator[list]:
    kind = geometry.get("type") if geometry else None
    if geometry and kind == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _polygons(part)
    elif geometry and kind in ("Polygon", "MultiPolygon"):
        yield from [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]


def _ring(points: list) -> np.ndarray:
    try:
        return np.array(points, dtype=float)[:, [0, 1]]
    except ValueError:
        return np.array([point[:2] for point in points], dtype=float)


def _from_geojson(content: bytes) -> tuple[list[_Feature], bool]:
    """The features, and whether they may be in degrees."""
    if not content[:200].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{"):
        raise InputError("This is neither GeoJSON nor a zip.", _FORMATS)
    limits.at_most(content.count(b"["), MOST_POINTS, "points in the map", _COARSER)
    try:
        whole = json.loads(content)
    except UnicodeDecodeError:
        whole = json.loads(content.decode("cp1252"))
    if whole.get("type") not in ("FeatureCollection", "Feature"):
        what = "TopoJSON" if whole.get("type") == "Topology" else "JSON with no features"
        raise InputError(f"This is {what}, not GeoJSON with named areas.", _FORMATS)
    listed = whole.get("features", [whole])
    features = []
    limits.at_most(len(listed), MOST_AREAS, "areas in the map", _COARSER)
    for each in listed:
        rings = [
            (ring, at > 0) for part in _polygons(each.get("geometry")) for at, ring in enumerate(part) if len(ring) > 2
        ]
        attributes = {**({"id": each["id"]} if "id" in each else {}), **(each.get("properties") or {})}
        features.append(_Feature(attributes, [_ring(ring) for ring, _ in rings], [hole for _, hole in rings]))
    return features, True


def _encoding(declared: bytes, language: int) -> list[str]:
    """What to try for a shapefile's attributes, given its .cpg file, or else the language byte of its .dbf."""
    name = declared.decode("ascii", "ignore").strip().removeprefix("ANSI ") or _CODE_PAGES.get(language, "none")
    name = re.sub(r"^8859[-_]?", "iso8859-", name)
    try:
        return [codecs.lookup(f"cp{name}" if name.isdigit() else name).name, "utf-8", "latin-1"]
    except LookupError:
        return ["utf-8", "cp1252", "latin-1"]


def _from_shapefile(parts: dict[str, bytes]) -> tuple[list[_Feature], bool]:
    import shapefile

    if ".dbf" not in parts:
        raise InputError("The shapefile lacks its .dbf, which names the areas.", "Zip all of its files together.")
    limits.at_most(len(parts[".shp"]) // 16, MOST_POINTS, "points in the map", _COARSER)
    limits.at_most(int.from_bytes(parts[".dbf"][4:8], "little"), MOST_AREAS, "areas in the map", _COARSER)
    try:
        with warnings.catch_warnings(action="ignore"):
            shapes = list(shapefile.Reader(shp=io.BytesIO(parts[".shp"])).iterShapes())
            for encoding in _encoding(parts.get(".cpg", b""), parts[".dbf"][29]):
                try:
                    table = shapefile.Reader(dbf=io.BytesIO(parts[".dbf"]), encoding=encoding)
                    records = [table.record(at) for at in range(len(table))]
                    break
                except (UnicodeDecodeError, shapefile.ShapefileException):
                    if encoding == "latin-1":
                        raise
    except shapefile.ShapefileException as error:
        raise ValueError(error) from None
    limits.at_most(sum(len(shape.parts) for shape in shapes), MOST_RINGS, "rings in the map", _COARSER)
    features = []
    for shape, record in zip(shapes, records, strict=True):
        if record is not None:
            polygon = shape.shapeType in (shapefile.POLYGON, shapefile.POLYGONZ, shapefile.POLYGONM) and shape.points
            rings = (
                [ring for ring in np.split(_ring(shape.points), shape.parts[1:]) if len(ring) > 2] if polygon else []
            )
            features.append(_Feature(record.as_dict(), rings, holes_among(rings) if rings else []))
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
        wanted = [maps[0].with_suffix(suffix) for suffix in (maps[0].suffix, ".dbf", ".prj", ".cpg")]
        present = {path.suffix: members[path] for path in wanted if path in members}
        limits.at_most(sum(each.file_size for each in present.values()), MOST_BYTES, "bytes once unpacked", _COARSER)
        parts = {suffix: archive.read(each) for suffix, each in present.items()}
    return _from_shapefile(parts) if ".shp" in parts else _from_geojson(parts[maps[0].suffix])


def _attributes(features: list[_Feature], notes: list[Note]) -> pd.DataFrame:
    names = list(dict.fromkeys(name for each in features for name in each.attributes if name not in (OUTLINE, X, Y)))
    if not set(names) - {CAPTION}:
        raise InputError("The map's areas have no attributes, so none can be named.", "Export it with their codes.")
    if len(names) > MOST_ATTRIBUTES:
        notes.append(Note(f"Only the first {MOST_ATTRIBUTES} of the map's {len(names):,} attributes are kept."))

    def written(value: object) -> str:
        return text(value).strip()[:200] if isinstance(value, str | int | float) else ""

    columns = {name: [written(each.attributes.get(name)) for each in features] for name in names[:MOST_ATTRIBUTES]}
    return pd.DataFrame(columns, dtype="str")


def _outlines(features: list[_Feature], maybe_degrees: bool, notes: list[Note]) -> dict[str, object]:
    each = [ring for feature in features for ring in feature.rings]
    limits.at_most(len(each), MOST_RINGS, "rings in the map", _COARSER)
    rings = Rings(
        np.concatenate(each),
        np.repeat(np.arange(len(each)), [len(ring) for ring in each]),
        np.repeat(np.arange(len(features)), [len(feature.rings) for feature in features]),
        np.array([hole for feature in features for hole in feature.holes]),
    )
    if not (np.abs(rings.points) < 1e15).all():
        raise InputError("Some of the map's coordinates are not numbers, or are far off the Earth.", "Export it again.")
    degrees = maybe_degrees and (np.abs(rings.points) <= [360.001, 90.001]).all()
    rings = (rings.projected() if degrees else rings).on_grid(FINEST)
    fewer = rings.simplified(max(DRAWN_POINTS, 12 * len(features)))
    if len(fewer.ring) < len(rings.ring):
        notes.append(Note(f"The outlines were simplified from {len(rings.ring):,} to {len(fewer.ring):,} points."))
    rings = fewer.on_grid(WIDTH).oriented()
    written = [""] * len(features)
    for area, points in zip(rings.area, np.split(rings.points.astype(int), np.cumsum(rings.lengths)[:-1]), strict=True):
        written[area] += f"M{'L'.join(f'{x},{y}' for x, y in ring)}Z" if (ring := points.tolist()) else ""
    return {OUTLINE: written, **dict(zip((X, Y), rings.inner_points().T, strict=True))}


def read_outlines(content: bytes, layer: str | None = None) -> tuple[pd.DataFrame, list[Note]]:
    """The table of outlines, and notes on what was left out or simplified.

    Coordinates within 360 by 90 are taken for degrees and projected, unless a .prj file says that they are already.
    `layer` names one of several maps in a zip.

    Example:
        >>> square = {"type": "Polygon", "coordinates": [[[0, 0], [0, 500], [500, 500], [500, 0], [0, 0]]]}
        >>> content = json.dumps({"type": "Feature", "properties": {"name": "A"}, "geometry": square}).encode()
        >>> read_outlines(content)[0][OUTLINE][0]
        'M30000,0L30000,30000L0,30000L0,0Z'
    """
    limits.at_most(len(content), MOST_BYTES, "bytes in the map", _COARSER)
    try:
        found, maybe_degrees = _from_zip(content, layer) if content[:2] == b"PK" else _from_geojson(content)
    except InputError:
        raise
    except (
        *(ValueError, TypeError, LookupError, AttributeError, OverflowError, RuntimeError),
        *(zipfile.BadZipFile, zlib.error, struct.error, EOFError, OSError),
    ):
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
    lengths = [each.count(",") + each.count("Z") for each in outlines[OUTLINE].tolist()]
    return np.array(numbers.split(","), dtype=np.float32).reshape(-1, 2), np.repeat(np.arange(len(lengths)), lengths)
