"""The built-in examples. All but the California schools are synthetic, and are generated here from a fixed seed.

Each is a whole analysis, with `.survey()`, `.frame()`, `.prior(name)` and `.table(role)`.

Example:
    >>> work = wages()
    >>> work.survey().n, len(work.table("population"))
    (1000, 30000)
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from numbers import Real

import numpy as np
import pandas as pd

from finpop.analysis.analysis import SAMPLE, Analysis, Design
from finpop.analysis.preparation import Step
from finpop.reading.outlines import read_outlines
from finpop.reading.reader import read_table
from finpop.simulation.sampler import AREA_WEIGHT, UNIT_WEIGHT, WEIGHT, Sampler
from finpop.teaching.agency_file import FAY, agency_file
from finpop.teaching.synthetic_map import synthetic_map
from finpop.workshop import example_meeting
from finpop.workshop.named import NamedPrior
from finpop_core.about import ASSETS
from finpop_core.base import limits
from finpop_core.base.errors import InputError, one_of
from finpop_core.design.replicates import Replicates
from finpop_core.priors.baseline import Baseline
from finpop_core.priors.categorical import CategoricalPrior
from finpop_core.priors.kinds import Prior
from finpop_core.priors.moments import MomentPrior
from finpop_core.priors.predictive import PredictivePrior
from finpop_core.studies.sampling import ranks

__all__ = ["paper", "paper_population", "paper_prior", "poverty", "pupils", "school_file", "schools", "wages"]

# Tables 1 and 2 of Martínez-Ovando, Olivares-Guzmán and Roldán-Rodríguez (2014).
PAPER_CELLS = {
    ("A", "I"): (200, Baseline.lognormal(6.198, 0.840)),
    ("A", "II"): (400, Baseline.lognormal(6.801, 0.701)),
    ("A", "III"): (200, Baseline.weibull(1.850, 1646.4)),
    ("B", "I"): (780, Baseline.lognormal(6.152, 0.830)),
    ("B", "II"): (400, Baseline.lognormal(6.670, 0.614)),
    ("B", "III"): (20, Baseline.lognormal(6.987, 0.698)),
}
# The paper's 250 reference units, as a share of its population.
REFERENCE_SHARE = 1 / 8
WAGE_GAP = 12.0
POVERTY_LINE = 7000.0


def _illustrations(*stated: tuple[str, str, Prior, str]) -> dict[str, NamedPrior]:
    """Each is stated as its name, its variable, the prior and its rationale."""
    return {
        name: NamedPrior(name, prior, variable, "", f"An illustration. {why}") for name, variable, prior, why in stated
    }


def _generator(seed: int) -> np.random.Generator:
    return np.random.default_rng(limits.check_seed(seed))


def _stratified(population: pd.DataFrame, strata: str, n: list[int], seed: int) -> tuple[pd.DataFrame, Design]:
    index, labels = pd.factorize(population[strata], sort=True)
    keep = ranks(index, _generator(seed).random(len(index))) < np.take(n, index)
    sizes = dict(zip(labels, np.bincount(index).astype(float).tolist(), strict=True))
    return population[keep].reset_index(drop=True), Design(strata, sizes)


def paper_population(seed: int = 1, share: float = 1.0) -> pd.DataFrame:
    """The paper's 2,000 simulated units. `share` = 1/8 gives its 250 reference units."""
    if not (isinstance(share, Real) and 0 < share <= 1000):
        raise InputError(f"The share of the paper's population is {share!r}.", "Give a number above 0, up to 1,000.")
    rng = _generator(seed)
    parts = [
        pd.DataFrame({"planned": stratum, "unplanned": domain, "y": baseline.draw(rng, round(size * share))})
        for (stratum, domain), (size, baseline) in PAPER_CELLS.items()
    ]
    return pd.concat(parts, ignore_index=True)


def paper_prior(seed: int = 2) -> PredictivePrior:
    """Section 6: alpha = 1 - n/N, and a lognormal baseline per stratum from 250 reference units."""
    logs = np.log(paper_population(seed, REFERENCE_SHARE).set_index("planned")["y"]).groupby(level=0)
    baselines = {label: Baseline.lognormal(values.mean(), values.std()) for label, values in logs}
    return PredictivePrior(baselines, alpha=1, vanishing=True, composition=1 / 3)


@cache
def paper() -> Analysis:
    """A stratified sample of 200 from the population of Martínez-Ovando and others (2014), with their prior."""
    population = paper_population()
    sample, design = _stratified(population, "planned", [80, 120], 3)
    fitted = "Lognormal baselines fitted to 250 separate units, as in the paper."
    average = MomentPrior.from_range(900, 650, 1150, spread=750, correlation=0.5)
    priors = _illustrations(
        ("Reference sample", "y", paper_prior(), fitted),
        ("Rough average", "y", average, "A wide range for the average."),
    )
    tables = {"population": population, "earlier sample": paper_population(2, REFERENCE_SHARE)}
    settings = {
        "question.variable": "y",
        "question.statistic": "total",
        "question.by": ["unplanned"],
        "growth.source": "population",
    }
    return Analysis(
        "The paper's simulated population", sample, design=design, tables=tables, priors=priors, settings=settings
    )


def wage_population(size: int = 30_000, seed: int = 1) -> pd.DataFrame:
    """Synthetic workers, among whom women's mean wage is exactly `WAGE_GAP` percent below men's."""
    rng = _generator(seed)
    region = rng.choice(4, size, p=[0.35, 0.3, 0.2, 0.15])
    sector = rng.choice(3, size, p=[0.55, 0.3, 0.15])
    woman = rng.random(size) < 0.44
    age = rng.integers(18, 66, size)
    logs = 6.5 + np.take([0.15, 0, -0.05, -0.2], region) + np.take([0, 0.1, -0.2], sector) + 0.006 * (age - 40)
    wage = np.exp(rng.normal(logs, 0.35))
    wage[woman] *= (1 - WAGE_GAP / 100) * wage[~woman].mean() / wage[woman].mean()
    return pd.DataFrame(
        {
            "wage": wage,
            "sex": np.where(woman, "Women", "Men"),
            "region": np.take(["Capital", "North", "South", "Islands"], region),
            "sector": np.take(["Services", "Industry", "Farming"], sector),
            "age": age,
        }
    )


@cache
def wages() -> Analysis:
    """1,000 of 30,000 synthetic workers, sampled by region, and opinions about their wages."""
    population = wage_population()
    sample, design = _stratified(population, "region", [300, 200, 260, 240], 1)
    sectors = CategoricalPrior.from_worth([0.2, 0.3, 0.5], 30, ["Farming", "Industry", "Services"], per="population")
    last_year = PredictivePrior(Baseline("lognormal", 660, 260), alpha=5, per="population")
    average = partial(MomentPrior.from_range, spread=260, per="population")
    same_wages = PredictivePrior(last_year.baseline, alpha=50, per="domain")
    same_average = average(680, 600, 760, correlation=0.5, per="domain")
    priors = _illustrations(
        ("Last year's wages", "wage", last_year, "One distribution for everyone."),
        ("Cautious average", "wage", average(680, 520, 840), "A wide range."),
        ("Confident average", "wage", average(640, 590, 690), "A narrow range."),
        ("Sector shares", "sector", sectors, "Shares worth 30 observations."),
        ("No gap, as a distribution", "wage", same_wages, "A sceptic expects the same wages in every group."),
        ("No gap, as an average", "wage", same_average, "A sceptic expects the same average in every group."),
    )
    settings = {
        "question.variable": "wage",
        "question.statistic": "mean",
        "question.by": ["sex"],
        "compare.kind": "gap",
    }
    tables = {"population": population}
    return Analysis("Synthetic wage survey", sample, design=design, tables=tables, priors=priors, settings=settings)


def school_file(name: str) -> pd.DataFrame:
    """'population', 'stratified' or 'clustered': data of the California Department of Education, from R's survey."""
    one_of("school file", name, ("population", "stratified", "clustered"))
    return pd.read_csv(ASSETS / "schools" / f"{name}.csv")


@cache
def schools() -> Analysis:
    """200 real California schools, sampled by type, with the population's file."""
    scores = PredictivePrior(Baseline("normal", 640, 130), alpha=3, per="population")
    average = MomentPrior.from_range(640, 560, 720, spread=125, per="population")
    priors = _illustrations(
        ("Scores, roughly", "api00", scores, "Scores run from 200 to 1000."),
        ("Average score", "api00", average, "A wide range."),
    )
    return Analysis(
        "California schools",
        school_file("stratified"),
        design=Design("stype", "fpc", "pw"),
        tables={"population": school_file("population")},
        priors=priors,
        settings={"question.variable": "api00", "question.statistic": "mean", "question.by": ["awards"]},
    )


def poverty_population(seed: int = 1) -> pd.DataFrame:
    """Synthetic incomes in 36 provinces, which differ in schooling, in employment and for reasons of their own."""
    rng = _generator(seed)
    count = 36
    sizes = np.rint(np.geomspace(7000, 350, count)).astype(int)
    province = np.repeat(np.arange(count), sizes)
    level = rng.standard_normal(count)
    education = np.digitize(rng.normal(0.45 * level[province]), [-0.5, 0.7])
    employed = rng.random(len(province)) < rng.uniform(0.45, 0.85, count)[province]
    effect = rng.normal(0, 0.09, count)
    logs = rng.normal(8.65 + 0.3 * education + 0.4 * employed + effect[province], 0.45)
    return pd.DataFrame(
        {
            "province": np.take([f"Province {number:02}" for number in range(1, 37)], province),
            "income": np.rint(np.exp(logs)),
            "education": np.take(["Primary", "Secondary", "Tertiary"], education),
            "employed": employed.astype(int),
            "school_years": np.take([6, 11, 16], education),
        }
    )


@cache
def poverty() -> Analysis:
    """1,300 synthetic incomes in 36 provinces, with the tables and the map that small-area methods need."""
    population = poverty_population()
    sample = population.sample(1300, random_state=5).sort_index(ignore_index=True)
    N = len(population)
    sample = sample.assign(weight=N / len(sample))
    provinces = population.groupby("province")
    tables = {
        "population": population.assign(poor=(population["income"] < POVERTY_LINE).astype(int)),
        "area sizes": provinces.size().reset_index(name="N"),
        "sizes by post-stratum": pd.crosstab(population["province"], population["education"])
        .reset_index()
        .rename_axis(columns=None),
        "covariate means": provinces[["employed", "school_years"]].mean().reset_index(),
        "map": read_outlines(synthetic_map(sorted(provinces.groups)))[0],
    }
    settings = {
        "question.variable": "poor",
        "question.statistic": "proportion of 1",
        "question.by": ["province"],
        "areas.variable": "poor",
        "areas.area": "province",
        "areas.have": "covariates",
        "areas.post_stratum": "education",
    }
    steps = (Step("indicator", "income", numbers=(POVERTY_LINE,), test="below", name="poor"),)
    design = Design(sizes=float(N), weight="weight")
    return Analysis(
        "Synthetic poverty by province", sample, steps=steps, design=design, tables=tables, settings=settings
    )


def pupil_population(seed: int = 1, informativeness: float = 1.0, schools: int = 120) -> pd.DataFrame:
    """Synthetic pupils. Larger schools score higher, and so do pupils keen to be tested; at 0 neither is so."""
    rng = _generator(seed)
    slope = 0.4 * informativeness
    effect = rng.standard_normal(schools)
    sizes = np.rint(150 * np.exp(rng.normal(slope * effect, 0.2))).astype(int)
    school = np.repeat(np.arange(schools), np.maximum(sizes, 30))
    own = rng.standard_normal(len(school))
    return pd.DataFrame(
        {
            "school": np.take([f"School {number:03}" for number in range(1, schools + 1)], school),
            "score": np.round(500 + 35 * effect[school] + 60 * own, 1),
            "keenness": np.exp(rng.normal(slope * own, 0.2)),
        }
    )


def pupil_sample(population: pd.DataFrame, seed: int = 1, schools: int = 40, each: int = 20) -> pd.DataFrame:
    """Schools chosen in proportion to their size, then pupils in proportion to their keenness."""
    sampler = Sampler(
        population,
        design="two_stage",
        n=schools * each,
        strata=None,
        size="keenness",
        cluster="school",
        clusters=schools,
    )
    names = {AREA_WEIGHT: "school_weight", UNIT_WEIGHT: "pupil_weight", WEIGHT: "weight"}
    return sampler.draw(_generator(seed)).frame.rename(columns=names).drop(columns="keenness").reset_index(drop=True)


@cache
def pupils() -> Analysis:
    """800 synthetic pupils in 40 of 120 schools, whose selection follows their scores."""
    population = pupil_population()
    settings = {
        "question.variable": "score",
        "question.by": [],
        "areas.variable": "score",
        "areas.area": "school",
        "areas.have": "weights",
        "areas.area_weight": "school_weight",
        "areas.unit_weight": "pupil_weight",
    }
    tables = {"population": population, "area sizes": population.groupby("school").size().reset_index(name="N")}
    design = Design(weight="weight", cluster="school")
    return Analysis(
        "Synthetic pupils in schools chosen by size",
        pupil_sample(population),
        design=design,
        tables=tables,
        settings=settings,
    )


@cache
def agency() -> Analysis:
    """A synthetic public-use file as it is read, with its non-answers still to be ruled on."""
    table = read_table(agency_file())
    replicates = Replicates([name for name in table.frame if name.startswith("REPWT")], "fay", FAY)
    return Analysis(
        "Synthetic agency file",
        table.frame,
        design=Design(weight="FINALWT", replicates=replicates),
        settings={"question.variable": "LIFESAT", "question.statistic": "mean", "question.by": ["EDUC"]},
        codebooks={SAMPLE: table.codebook},
    )


def workshop() -> Analysis:
    """The wage survey, with a made-up meeting of three experts at the reveal of its second round."""
    work = wages()
    meeting = example_meeting()
    shown = {"priors.view": "reveal", "priors.topic": meeting.topics[0].key, "priors.answering": ""}
    return replace(work, meeting=meeting, settings=work.settings | shown)


EXAMPLES: dict[str, Callable[[], Analysis]] = {
    "wages": wages,
    "schools": schools,
    "paper": paper,
    "poverty": poverty,
    "pupils": pupils,
    "agency": agency,
    "workshop": workshop,
}
