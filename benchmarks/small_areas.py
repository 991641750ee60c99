"""Small-area methods over repeated samples of several designs, and the speed of their fits and maps."""

import sys
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from playwright.sync_api import sync_playwright
from plotly.offline import get_plotlyjs

import finpop as fp
from benchmarks.table import heading, measured, row, seconds
from finpop.presenting.maps import choropleth
from finpop.reading.outlines import read_outlines
from finpop.simulation.sampler import Sampler, inclusion_probabilities, systematic
from finpop.teaching.synthetic_map import synthetic_map
from finpop_core.about import HOME
from tests.browser.driving import QUIET, find_chromium

REPETITIONS = 300
PAINT = """async json => {
    document.body.innerHTML = '<div id=map></div>';
    await Plotly.newPlot('map', JSON.parse(json));
    await new Promise(done => requestAnimationFrame(() => setTimeout(done)));
}"""
Draw = Callable[[np.random.Generator], fp.Survey]


def _sampler(
    population: pd.DataFrame, design: str, n: int, size: str | None = None, cluster: str | None = None
) -> Draw:
    return Sampler(population, design, n, None, size, cluster, n // 5 if design == "two_stage" else None).draw


def _cases() -> Iterator[tuple[str, pd.DataFrame, str, str, str, list[str], Draw]]:
    """The name, population, variable, areas, post-strata, covariates and design."""
    poverty = fp.examples.poverty().tables["population"]
    about = poverty, "poor", "province", "education", ["employed", "school_years"]
    yield "Synthetic poverty, simple", *about, _sampler(poverty, "simple", 1300)
    schools = fp.examples.school_file("population")
    schools = schools.assign(
        size=schools["enroll"].fillna(schools["enroll"].median()), met=(schools["sch.wide"] == "Yes") * 1
    )
    about = schools, "api00", "cname", "stype", ["meals"]
    yield "Scores by county, simple", *about, _sampler(schools, "simple", 600)
    yield "Scores by county, weighted", *about, _sampler(schools, "pps", 600, "size")
    yield "Scores by county, whole districts", *about, _sampler(schools, "cluster", 1200, cluster="dnum")
    yield "Scores by county, two stages", *about, _sampler(schools, "two_stage", 750, cluster="dnum")
    yield (
        "A share by county, weighted",
        schools,
        "met",
        "cname",
        "stype",
        ["meals"],
        _sampler(schools, "pps", 600, "size"),
    )
    blocks = fp.examples.paper_population().assign(area=np.arange(2000) // 80)
    yield "Paper's population in 25 blocks", blocks, "y", "area", "unplanned", [], _sampler(blocks, "simple", 400)


def _methods(
    population: pd.DataFrame, variable: str, area: str, kind: str, covariates: list[str]
) -> dict[str, Callable[[fp.Survey], fp.Result]]:
    """As the page calls them, and then the sample-size-dependent estimator in the form of R's sae."""
    areas = population.groupby(area)
    sizes, means = areas.size(), areas[covariates].mean().reset_index()
    counts = pd.crosstab(population[area], population[kind]).reset_index()

    def blend(survey: fp.Survey, estimator: str) -> fp.Result:
        return fp.sample_size_dependent(
            survey, variable, area=area, post_stratum=kind, post_sizes=counts, estimator=estimator
        )

    return {
        "Direct": lambda survey: fp.area_direct(survey, variable, area=area, sizes=sizes, estimator="hajek"),
        "Fay-Herriot": lambda survey: fp.fay_herriot_from_units(
            survey, variable, area=area, sizes=sizes, means=means, covariates=covariates
        ),
        "Unit-level model": lambda survey: fp.eblup(
            survey, variable, area=area, sizes=sizes, means=means, covariates=covariates, replicates=100
        ),
        "Synthetic": lambda survey: fp.synthetic(
            survey, variable, area=area, post_stratum=kind, post_sizes=counts, estimator="hajek"
        ),
        "Sample-size dependent": lambda survey: blend(survey, "hajek"),
        "The same, sae's form": lambda survey: blend(survey, "horvitz_thompson"),
    }


def _scored(result: fp.Result, truth: pd.Series) -> pd.DataFrame:
    table = result.table.assign(truth=truth.loc[result.table["domain"]].to_numpy())
    hit = table["truth"].between(table["lower"] - 1e-9, table["upper"] + 1e-9).astype(float)
    return table.assign(error=table["estimate"] - table["truth"], hit=hit.where(table["lower"].notna()))


def _rmse(table: pd.DataFrame) -> float:
    """Averaged over areas."""
    return float(np.sqrt((table["error"] ** 2).groupby(table["domain"]).mean()).mean())


def coverage(repetitions: int) -> None:
    heading("Averaged over areas", "Method", "RMSE, sampled areas", "RMSE, all", "Coverage", "With an interval")
    for name, population, variable, area, kind, covariates, draw in _cases():
        truth, surveys = (
            population.groupby(area)[variable].mean(),
            [draw(np.random.default_rng(seed)) for seed in range(repetitions)],
        )
        for label, method in _methods(population, variable, area, kind, covariates).items():
            table = pd.concat(_scored(method(survey), truth) for survey in surveys)
            everywhere = "" if table["error"].hasnans else f"{_rmse(table):.3g}"
            covered = table.groupby("domain")["hit"].mean().mean()
            row(
                name,
                label,
                f"{_rmse(table[table['sampled']]):.3g}",
                everywhere,
                f"{covered:.1%}",
                f"{table['hit'].notna().mean():.0%}",
            )


def by_last_score(schools: pd.DataFrame, seed: int, each: int = 15) -> pd.DataFrame:
    """`each` schools of every county, with chances that follow exp(last year's score / 260)."""
    rng, parts = np.random.default_rng(seed), []
    for _, county in schools.groupby("cname"):
        chance = inclusion_probabilities(np.exp(county["api99"].to_numpy() / 260), min(each, len(county)))
        chosen = systematic(chance, rng)
        parts.append(county.iloc[chosen].assign(outer=1.0, inner=1 / chance[chosen]))
    return pd.concat(parts)


def _selection_rows(name: str, table: pd.DataFrame, parts: pd.Series) -> None:
    for label, part in table.assign(ignoring=table["ignoring_design"] - table["truth"]).groupby(parts.array):
        ratio = np.sqrt((part["error"] ** 2).mean() / (part["ignoring"] ** 2).mean())
        row(
            name,
            label,
            f"{part['ignoring'].mean():+.1f}",
            f"{part['error'].mean():+.1f}",
            f"{ratio:.2f}",
            f"{part['hit'].mean():.1%}",
        )


def selection(repetitions: int) -> None:
    heading("Informative selection", "Areas", "Bias ignoring it", "Bias", "RMSE / RMSE ignoring it", "Coverage")
    for strength, variant in ((1, "unshrunk"), (1, "hajek"), (1, "model"), (0, "unshrunk")):
        tables = []
        for seed in range(repetitions):
            pupils = fp.examples.pupil_population(seed, strength)
            scores, sample = pupils.groupby("school")["score"], fp.examples.pupil_sample(pupils, seed + 1000)
            found = fp.informative(
                sample,
                "score",
                area="school",
                area_weight="school_weight",
                unit_weight="pupil_weight",
                sizes=scores.size(),
                variant=variant,
                replicates=100,
            )
            tables.append(_scored(found, scores.mean()))
        table = pd.concat(tables)
        name = f"Synthetic pupils, {variant if strength else 'ignorable design'}"
        _selection_rows(name, table, table["sampled"].map({True: "sampled", False: "unsampled"}))
    schools = fp.examples.school_file("population")
    counties = schools.groupby("cname")
    means, truth = counties[["meals"]].mean().reset_index(), counties["api00"].mean()
    for name, covariates in (("Schools by last score", []), ("The same, with a covariate", ["meals"])):
        table = pd.concat(
            _scored(
                fp.informative(
                    by_last_score(schools, seed),
                    "api00",
                    area="cname",
                    area_weight="outer",
                    unit_weight="inner",
                    sizes=counties.size(),
                    covariates=covariates,
                    means=means,
                    replicates=100,
                ),
                truth,
            )
            for seed in range(repetitions)
        ).query("n < N")
        names = ["under 15% sampled", "15 to 50%", "over 50%"]
        _selection_rows(name, table, pd.cut(table["n"] / table["N"], [0, 0.15, 0.5, 1], labels=names))
        _selection_rows(name, table, pd.Series(["all not wholly observed"] * len(table)))


def speed() -> None:
    heading("Job", "Measured", "Target", "Met")
    corn = HOME.parent / "shared" / "reference" / "corn"
    if corn.is_dir():
        sample, counties = (pd.read_csv(corn / f"{name}.csv") for name in ("sample", "counties"))
        taken = seconds(
            lambda: fp.eblup(
                sample,
                "corn_hectares",
                area="county",
                sizes=counties[["county", "N"]],
                means=counties,
                covariates=["corn_pixels", "soy_pixels"],
                replicates=2000,
            )
        )
        measured("Corn bootstrap, 2,000 replicates", taken, "s", 3)
    else:
        row("Corn bootstrap, 2,000 replicates", "no reference data", "", "")
    rng = np.random.default_rng(1)
    areas = pd.DataFrame({"area": range(3000), "x": rng.normal(size=3000), "se": rng.uniform(0.5, 2, 3000)})
    areas["y"] = 10 + areas["x"] + rng.normal(size=3000) + rng.normal(0, areas["se"])
    measured(
        "Fay-Herriot on 3,000 areas",
        seconds(lambda: fp.fay_herriot(areas, "y", area="area", se="se", covariates=["x"])),
        "s",
        1,
    )
    _map_speed(fp.fay_herriot(areas, "y", area="area", se="se"))


def _map_speed(result: fp.Result) -> None:
    content = synthetic_map(result.labels, 80)
    measured(
        f"Reading 3,000 outlines: 960,000 points, {len(content) / 1e6:.0f} MB",
        seconds(lambda: read_outlines(content)),
        "s",
    )
    outlines = read_outlines(content)[0]
    if find_chromium() is None:
        row("Two maps of 3,000 areas", "no Chromium", "", "")
        return
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=find_chromium(), args=QUIET).new_page()
        page.add_script_tag(content=get_plotlyjs())
        taken = seconds(lambda: page.evaluate(PAINT, choropleth.draw(result, outlines, "name").to_json()))
    measured("Two maps of them, from the result to the painted screen", taken, "s", 2)


def main(repetitions: int = REPETITIONS) -> None:
    coverage(repetitions)
    print()
    selection(repetitions)
    print()
    speed()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
