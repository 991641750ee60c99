"""A synthetic file that looks like a statistical agency's: coded answers, labels, non-answers and replicate weights."""

import io

import numpy as np
import pandas as pd
from scipy import linalg

STRATA = 30
CLUSTERS = 2 * STRATA
REPLICATES = 32
PEOPLE = 2400
FAY = 0.5
_LABELS = {
    "CASEID": "Respondent number",
    "REGION": "Region",
    "SEX": "Sex",
    "AGE": "Age in years",
    "EDUC": "Highest education",
    "HEALTH": "Health in general",
    "INSURED": "Has health insurance",
    "LIFESAT": "Satisfaction with life, 0 to 10",
    "INCOME": "Monthly income",
    "FINALWT": "Final person weight",
}
_ANSWERS = {
    "REGION": dict(enumerate(("North", "East", "South", "West", "Capital"), 1)),
    "SEX": {1: "Men", 2: "Women"},
    "EDUC": dict(enumerate(("Primary", "Secondary", "Vocational", "University"), 1)),
    "HEALTH": dict(enumerate(("Very bad", "Bad", "Fair", "Good", "Very good"), 1)),
    "INSURED": {1: "Yes", 2: "No"},
    "LIFESAT": {0: "Not at all satisfied", 10: "Completely satisfied"},
}
_NON_ANSWERS = {
    "AGE": {-9: "Refused"},
    "HEALTH": {8: "Don't know", 9: "Refused"},
    "INSURED": {8: "Don't know"},
    "LIFESAT": {77: "Refused", 88: "Don't know"},
    "INCOME": {999_999: "Refused"},
}


def agency_file() -> bytes:
    """A Stata file of made-up people, from two clusters in each of 30 strata, which only its replicate weights show."""
    rng = np.random.default_rng(1)
    person = np.arange(PEOPLE)
    cluster = person * CLUSTERS // PEOPLE
    stratum, half = np.divmod(cluster, 2)
    shared_luck = rng.normal(0, 0.3, CLUSTERS)
    luck = rng.normal(shared_luck[cluster])
    age = rng.integers(18, 86, PEOPLE)
    education = 1 + np.digitize(rng.normal(luck), [-1.2, 0.2, 1.1])
    weight = np.round(rng.uniform(900, 2400, STRATA)[stratum] * rng.lognormal(0, 0.25, PEOPLE), 2)
    answers = {
        "CASEID": 10_001 + person,
        "REGION": 1 + stratum % 5,
        "SEX": rng.integers(1, 3, PEOPLE),
        "AGE": age,
        "EDUC": education,
        "HEALTH": np.clip(np.rint(rng.normal(4.6 - 0.02 * age + 0.3 * luck, 0.8)), 1, 5),
        "INSURED": 1 + (rng.normal(luck) < -1.5),
        "LIFESAT": np.clip(np.rint(rng.normal(6.8 + 0.7 * luck, 1.7)), 0, 10),
        "INCOME": np.round(rng.lognormal(7.2 + 0.12 * education + 0.2 * luck, 0.4), -1),
    }
    for name, codes in _NON_ANSWERS.items():
        answers[name] = np.where(rng.random(PEOPLE) < 0.03, rng.choice(list(codes), PEOPLE), answers[name])
    frame = pd.DataFrame(answers).astype("int32").assign(FINALWT=weight)
    # Fay's method, people x replicates: a column of a Hadamard matrix says which half of a stratum is weighted up.
    signs = linalg.hadamard(REPLICATES)[1 + stratum] * (2 * half - 1)[:, None]
    frame[[f"REPWT{at + 1}" for at in range(REPLICATES)]] = weight[:, None] * (1 + (1 - FAY) * signs)
    values = {name: _ANSWERS.get(name, {}) | _NON_ANSWERS.get(name, {}) for name in (*_ANSWERS, *_NON_ANSWERS)}
    out = io.BytesIO()
    frame.to_stata(out, write_index=False, version=118, variable_labels=_LABELS, value_labels=values)
    return out.getvalue()
