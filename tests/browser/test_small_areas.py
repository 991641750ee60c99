"""Small-area estimates, from files and from examples."""

import re

from tests.browser.driving import csv, figures
from tests.reading.test_outlines import geojson, shapefile_parts, square, zipped


def test_the_spanish_files_give_a_provinces_three_estimates(visit, reference):
    spain = reference / "spain"
    user = visit("small_areas").upload("Or upload your own", spain / "sample.csv").sees("Choose a number")
    user.click("New yes/no").choose(re.compile("Column$"), "income").type("This value", 6557.143)
    user.type("Name of the new column", "low").click("Apply").page.keyboard.press("Escape")
    user.sees("fewer than 30 units").choose("What do you have", "How many of each kind of unit live in each area")
    user.choose("Kinds of unit", "education").upload("The size of every area", spain / "sizes.csv")
    user.upload("How many of each kind live", spain / "sizes_by_education.csv").sees(
        "The share that are low is highest"
    )
    user.click("Drawn one by one")
    assert user.page.locator(".js-plotly-plot").first.bounding_box()["y"] < 400
    alava = user.table("Estimates and intervals")["Alava"]
    assert [
        figures(alava[f"{name} (95% interval)"])[0] for name in ("Direct", "Synthetic", "Sample-size dependent")
    ] == [25.5, 20.8, 24.1]


def test_small_area_examples_land_on_a_checked_result(visit):
    user = visit().click("Pupils in schools").sees("The selection of areas is informative")
    assert (
        user.click("Checks of the model, as charts")
        .click("Residuals")
        .sees("level band")
        .table("Estimates and intervals")["School 001"]["Caution"]
        == "not sampled"
    )
    user.go("Start").click("Poverty by province").sees("The typical relative error")
    user.click("Intervals").sees("Show the true values").sees("By estimate")
    user.choose("Model", "Area-level model (Fay-Herriot)").click("Options")
    user.click("Make the areas add up to an overall total").sees("Benchmarked")
    assert set(user.table("The methods side by side")) >= {"Unit-level model", "Fay-Herriot", "Synthetic", "Direct"}


def test_rare_shares_ask_for_their_sample_sizes_beside_the_answer(visit):
    rows = [
        f"Town {at},{cases / 40},{(cases * (40 - cases) / 39) ** 0.5 / 40},40"
        for at, cases in enumerate([0, 1, 0, 3, 0, 2, 5, 0])
    ]
    user = visit("small_areas").upload("Or upload your own", csv("rare.csv", "\n".join(["area,rate,se,asked", *rows])))
    user.choose("Mean or share of", "rate").sees("The sample sizes are missing")
    user.choose("Column of sample sizes", "asked").click("About this result").sees("usual for its sample size")
    assert "The sample sizes are missing" not in user.text()


# How many of the map's shapes cover a point of the left map, given as shares of its width and height.
COVERING = """([across, up]) => {
    const plot = document.querySelector('.js-plotly-plot'), {xaxis, yaxis} = plot._fullLayout;
    const point = new DOMPoint(xaxis.d2p(30000 * across), yaxis.d2p(10000 * up));
    return [...plot.querySelectorAll('.subplot.xy .js-fill')].filter(shape => shape.isPointInFill(point)).length;
}"""


def test_an_uploaded_map_is_matched_drawn_with_its_holes_and_kept(visit):
    areas = {"North": [[square(0, 0, 1000), square(200, 200, 600)], [square(450, 450, 100)]]}
    areas |= {name: [[square(1000 + at % 2 * 1500, at // 2 * 500, 500)]] for at, name in enumerate("ABCD")}
    rates = "area,rate,se\nNorth,12,1\nA,20,2\nB,15,1\nC,,\nE,30,2\n"
    user = visit("small_areas").upload("Or upload your own", csv("rates.csv", rates)).choose("Mean or share of", "rate")
    for content in (geojson(areas), zipped(shapefile_parts(areas, lambda at: -1))):
        user.click("Map").upload("Boundaries", csv("map", content)).sees("Not on the map (1 group): 'E'")
        user.page.keyboard.press("Escape")
        spots = [(0.03, 0.5), (0.1, 0.5), (1 / 6, 0.5), (0.4, 0.2), (0.65, 0.5)]
        assert [user.page.evaluate(COVERING, spot) for spot in spots] == [1, 0, 1, 1, 0]
    user.click("Map").upload("Boundaries", csv("wrong.csv", rates))
    user.page.get_by_text("neither GeoJSON nor a zip").wait_for()
    user.open("small_areas").sees("On the map, but not in the result (1 area): 'D'").sees("Not sampled")
    box = user.page.locator(".js-plotly-plot .subplot.xy .bg, .js-plotly-plot .nsewdrag").first.bounding_box()
    user.page.mouse.move(box["x"] + 0.42 * box["width"], box["y"] + 0.72 * box["height"], steps=4)
    user.page.locator(".hovertext").filter(has_text=re.compile(r"^A\d")).wait_for()
