"""Every page, for people who use a keyboard, a screen reader, a dark theme or a tablet."""

import pytest
from axe_playwright_python.sync_playwright import Axe

PAGES = (
    "Start",
    "Data",
    "Priors",
    "Estimate",
    "Tables",
    "Small areas",
    "Trajectories",
    "Sensitivity",
    "Plan",
    "Learn",
    "Report",
)
WCAG = {"runOnly": ["wcag2a", "wcag2aa", "wcag21a", "wcag21aa"], "resultTypes": ["violations"]}
SPILLS = (
    "() => { const main = document.querySelector('[data-testid=stMain]'); "
    "return main.scrollWidth > main.clientWidth + 1 }"
)


@pytest.mark.parametrize(("scheme", "size"), [("light", (1280, 720)), ("dark", (820, 1180))])
def test_no_page_breaks_an_axe_rule_or_spills_sideways(visit, scheme, size):
    user, faults = visit(size=size, color_scheme=scheme).click("Poverty by province"), []
    for name in PAGES:
        user.go(name).page.mouse.move(0, 0)
        user.page.wait_for_timeout(400)
        found = Axe().run(user.page, options=WCAG).response["violations"]
        faults += [(name, rule["id"], node["html"][:200]) for rule in found for node in rule["nodes"]]
        assert not user.page.evaluate(SPILLS), name
        for chart in user.page.get_by_test_id("stPlotlyChart").all():
            assert (
                len(
                    chart.evaluate(
                        "c => (c.closest('[aria-label]:not(section)') || c.querySelector('[aria-label]')).ariaLabel"
                    )
                )
                > 20
            )
    assert faults == []


def test_an_example_can_be_reached_with_the_keyboard_alone(visit):
    user = visit()
    for _ in range(40):
        user.page.keyboard.press("Tab")
        if "California schools" in user.page.evaluate(
            "document.activeElement.tagName === 'BUTTON' ? document.activeElement.innerText : ''"
        ):
            break
    user.page.keyboard.press("Enter")
    assert "against 633.7 where it is No" in user.sees("The mean api00").text()
