"""Reading maps."""

import io
import json
import zipfile
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import shapefile

from finpop.reading import outlines
from finpop.reading.outlines import X, Y, points, read_outlines
from finpop.teaching.synthetic_map import synthetic_map
from finpop_core.base.errors import InputError


def square(left, bottom, side):
    return [[left + side * x, bottom + side * y] for x, y in ((0, 0), (1, 0), (1, 1), (0, 1), (0, 0))]


# An area with a hole and an island inside that hole, and a second area apart from it.
RINGED = {
    "Zürich": [[square(0, 0, 1000), square(200, 200, 600)], [square(450, 450, 100)]],
    "B": [[square(2000, 0, 1000)]],
}


def geojson(areas, turn=lambda at: 1):
    features = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": {
                "type": "MultiPolygon",
                "coordinates": [[ring[:: turn(at)] for at, ring in enumerate(part)] for part in parts],
            },
        }
        for name, parts in areas.items()
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}).encode()


def zipped(files):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return out.getvalue()


def shapefile_parts(areas, turn=lambda at: 1, encoding="utf-8"):
    files = {suffix: io.BytesIO() for suffix in ("shp", "shx", "dbf")}
    with shapefile.Writer(**files, encoding=encoding) as writer:
        writer.field("name", "C")
        for name, parts in areas.items():
            writer.poly([ring[:: turn(at)] for part in parts for at, ring in enumerate(part)])
            writer.record(name)
    return {f"folder/Map.{suffix.upper()}": file.getvalue() for suffix, file in files.items()}


def rings_of(table, row):
    found, owner = points(table)
    own = found[owner == row].astype(float)
    return [ring[:-1] for ring in np.split(own, np.flatnonzero(np.isnan(own[:, 0]))[:-1] + 1)]


def filled(table, row):
    """The area that SVG's non-zero rule fills, which is the sum of the signed areas if holes run the other way."""
    return sum((x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2 for x, y in (ring.T for ring in rings_of(table, row)))


@pytest.mark.parametrize("turn", [lambda at: 1, lambda at: -1, lambda at: (-1) ** at, lambda at: -((-1) ** at)])
@pytest.mark.parametrize("write", [geojson, lambda *given: zipped(shapefile_parts(*given))])
def test_holes_and_parts_are_right_whichever_way_the_rings_run(write, turn):
    table, notes = read_outlines(write(RINGED, turn))
    assert table["name"].tolist() == ["Zürich", "B"] and not notes
    assert (filled(table, 0), filled(table, 1)) == pytest.approx((0.65e8, 1e8))
    assert 0 < table[X][0] % 8000 < 2000 and 0 < table[Y][0] < 10_000


def test_an_enclave_is_no_hole_and_an_area_too_small_to_see_keeps_its_place():
    ring = square(200, 200, 600)
    areas = {"around": [[square(0, 0, 1000), ring]], "enclave": [[ring]], "dot": [[square(2000, 500, 1e-9)]]}
    table = read_outlines(geojson(areas))[0]
    assert [filled(table, row) for row in range(3)] == pytest.approx([1.44e8, 0.81e8, 0])
    assert table[X].tolist() in ([1500, 7500, 30_000], [13_500, 7500, 30_000])


def test_degrees_are_projected_to_equal_areas_even_across_the_date_line():
    cells = {"south": [[square(179, 40, 1)]], "north": [[square(179, 60, 1)]], "east": [[square(-180, 40, 1)]]}
    table = read_outlines(geojson(cells))[0]
    band = np.diff(np.sin(np.radians([[40, 41], [60, 61]]))).ravel()
    assert filled(table, 1) / filled(table, 0) == pytest.approx(band[1] / band[0], rel=0.01)
    assert 0 < table[X][2] - table[X][0] < 1500


def test_a_projection_file_keeps_small_coordinates_as_they_are():
    files = {**shapefile_parts({"a": [[square(0, 0, 1)]], "b": [[square(0, 59, 1)]]}), "folder/map.prj": 'PROJCS["km"]'}
    table = read_outlines(zipped(files))[0]
    assert filled(table, 0) == filled(table, 1)


@pytest.mark.parametrize(("name", "encoding", "declared"), [("Zürich", "cp1252", None), ("Москва", "cp1251", "1251")])
def test_a_shapefiles_names_keep_their_letters(name, encoding, declared):
    files = shapefile_parts({name: RINGED["B"]}, encoding=encoding) | ({"folder/map.cpg": declared} if declared else {})
    assert read_outlines(zipped(files))[0]["name"][0] == name


def test_simplifying_opens_no_gap_between_neighbours(monkeypatch):
    content = synthetic_map([str(at) for at in range(49)], 100)
    whole = read_outlines(content)[0]
    monkeypatch.setattr(outlines, "DRAWN_POINTS", 3000)
    table, notes = read_outlines(content)
    assert "simplified from 19,600" in notes[0] and len(points(table)[0]) < 3150
    np.testing.assert_allclose(*([filled(each, row) for row in range(49)] for each in (table, whole)), rtol=0.01)
    rings = [list(map(tuple, rings_of(table, row)[0])) for row in range(49)]
    edges = Counter(frozenset(edge) for ring in rings for edge in zip(ring, ring[1:] + ring[:1], strict=True))
    coast = [edge for edge, count in edges.items() if count == 1]
    # The edges that belong to one area alone must form a single loop: the coast.
    reached = set(coast[0])
    while more := [edge for edge in coast if len(edge & reached) == 1]:
        reached.update(*more)
    assert len(reached) == len(coast)


@pytest.mark.parametrize(
    ("content", "told"),
    [
        (b"area,N\n", "neither GeoJSON nor a zip"),
        (geojson(RINGED)[:-40], "damaged"),
        (zipped(shapefile_parts(RINGED))[:-40], "damaged"),
        (zipped({name: content[:150] for name, content in shapefile_parts(RINGED).items()}), "damaged"),
        (b'{"type": "Topology"}', "TopoJSON"),
        (b'{"type": "Feature", "geometry": {"type": "Point", "coordinates": [1, 2]}}', "no areas"),
        (geojson({"a": [[[[0, 0], [1, None], [1, 1]]]]}), "not numbers"),
        (geojson(RINGED).replace(b'"properties"', b'"other"'), "no attributes"),
        (zipped({"a.shp": b"", "b.shp": b""}), "2 maps"),
        (zipped({"a.shp": b""}), "lacks its .dbf"),
        (b"{" + b"[" * 2_000_001, "Too many points"),
        (zipped({"a.shp": bytes(33_000_000), "a.dbf": b""}), "Too many points"),
        (json.dumps({"type": "FeatureCollection", "features": [{}] * 10_001}).encode(), "Too many areas"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_map_that_cannot_be_used_is_refused_with_the_cause(content, told):
    with pytest.raises(InputError, match=told):
        read_outlines(content)


def test_the_counties_of_north_carolina_keep_their_areas():
    folder = Path("/usr/lib/R/site-library/sf/shape")
    if not folder.is_dir():
        pytest.skip("R's package sf, which ships this map, is not installed")
    table = read_outlines(zipped({path.name: path.read_bytes() for path in folder.glob("nc.*")}))[0]
    assert len(table) == 100 and len(rings_of(table, table["NAME"].tolist().index("Dare"))) == 3
    ratio = np.array([filled(table, row) for row in range(100)]) / table["AREA"].astype(float)
    assert ratio.std() < 0.02 * ratio.mean()
