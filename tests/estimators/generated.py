"""Generated surveys and opinions, each from one seed, for the laws that an opinion must obey."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

import finpop_core as fp

DESIGNS = ("simple", "stratified", "take-all", "weights", "few clusters", "replicates", "calibrated", "known sizes")
VARIABLES = ("normal", "skewed", "tied", "common", "rare", "categories")
METHODS = ("bayes_linear", "predictive")
DRAWS = 4000


@dataclass(frozen=True)
class Case:
    """A sample, a design for it, and a method. Rows of group "p" are higher than the others."""

    seed: int
    frame: pd.DataFrame
    design: str
    variable: str
    method: str
    per: str
    worth: float
    distance: float

    @classmethod
    def of(cls, seed):
        rng = np.random.default_rng([22, seed])
        design, variable = DESIGNS[seed % 8], VARIABLES[seed // 8 % 6]
        clusters, each = int(rng.choice([9, 12, 30])), int(rng.choice([8, 15, 30]))
        cluster = np.repeat(np.arange(clusters), each)
        n, stratum = len(cluster), cluster % 3
        group = rng.choice(list("pqr"), n, p=[0.5, 0.35, 0.15])
        latent = 0.4 * rng.normal(size=clusters)[cluster] + rng.normal(size=n) + 0.5 * (group == "p") + 0.4 * stratum
        y = {
            "normal": 50 + 10 * latent,
            "skewed": np.exp(3 + 1.2 * latent),
            "tied": np.rint(latent.clip(-1, 2)) + 2,
            "common": (latent > 0.8) * 1,
            "rare": pd.Categorical((latent > 2.9) * 1, categories=[0, 1]),
            "categories": pd.cut(latent, [-np.inf, 0, 1.2, 3, np.inf], labels=list("klmn")),
        }[variable]
        frame = pd.DataFrame({"h": stratum, "c": cluster, "row": np.arange(n), "g": group, "y": y})
        frame = frame.assign(u=rng.permutation(n) % 2, x=20 + latent + rng.normal(size=n), w=rng.lognormal(4, 0.5, n))
        per = rng.choice(["population", "population", "stratum", "domain"]).item()
        return cls(
            seed,
            frame,
            design,
            variable,
            rng.choice(METHODS).item(),
            per,
            rng.choice([3, 30, 300]).item(),
            rng.normal(0, 3),
        )

    def __repr__(self):
        return f"case {self.seed}: {self.method}, {self.design}, {self.variable}, per {self.per}, worth {self.worth}"

    def but(self, **changes):
        return replace(self, **changes)

    @property
    def shares(self):
        return self.variable in ("common", "rare", "categories")

    @cached_property
    def survey(self):
        frame, n = self.frame, self.frame["h"].value_counts().to_dict()
        sizes = {0: 40 * n[0], 1: 90 * n[1], 2: n[2] * (1 if self.design == "take-all" else 4)}
        if self.design == "simple":
            return fp.Survey(frame, sizes=20 * len(frame))
        if self.design in ("stratified", "take-all"):
            return fp.Survey(frame, "h", sizes)
        if self.design == "few clusters":
            return fp.Survey(frame, "h", weight="w", cluster="c")
        if self.design == "known sizes":
            return fp.Survey(frame, "h", sizes, "w", "c")
        if self.design == "replicates":
            count = frame["c"].nunique()
            columns = {f"j{c}": frame["w"] * (frame["c"] != c) * count / (count - 1) for c in range(count)}
            return fp.Survey(frame.assign(**columns), "h", weight="w", replicates=fp.Replicates(list(columns), "jk1"))
        weighted = fp.Survey(frame, "h", weight="w")
        return fp.calibrate(weighted, self.totals, "linear") if self.design == "calibrated" else weighted

    @property
    def totals(self):
        size = 62 * len(self.frame)
        return {"u": {0: size / 2, 1: size / 2}, "x": size * self.frame["x"].mean()}

    def run(self, by=None, statistic=None, variable="y", survey=None, **options):
        """The method's result. Its prior is among the `options`."""
        if self.method == "predictive":
            options = {"draws": DRAWS, **options}
        statistic = statistic or ("proportion" if self.shares else "mean")
        return getattr(fp, self.method)(survey or self.survey, variable, by, statistic, **options)

    def sampled(self, by=None, variable="y"):
        """The parts' means, or their shares of every category, as the method has them with no opinion."""
        if self.design == "known sizes" and self.method == "predictive":
            frame = self.frame
            weights = frame["w"] * (self.survey.known_sizes / frame.groupby("h")["w"].sum())[frame["h"]].to_numpy()
        else:
            weights = pd.Series(self.survey.weights, self.frame.index)
        values = (
            pd.get_dummies(self.frame["y"], dtype=float) if self.shares and variable == "y" else self.frame[[variable]]
        )
        groups = self.frame[by] if by else np.zeros(len(weights))
        return values.mul(weights, axis=0).groupby(groups).sum().div(weights.groupby(groups).sum(), axis=0)

    def opinion(self, distance=None, worth=None, per=None, variable="y", agreeing=False):
        """Of this worth, and about `distance` standard errors above the sample: in the last category, for shares."""
        per, worth = per or self.per, worth or self.worth
        by = {"population": None, "stratum": "h" if self.survey.strata else None, "domain": "g"}[per]
        distance = 0 if agreeing else self.distance if distance is None else distance
        whole, own = self.sampled(None, variable).iloc[0].to_numpy(), self.sampled(by, variable)
        if self.shares and variable == "y":
            tilt = np.exp(np.arange(len(whole)) * distance * 2 / np.sqrt(len(self.frame)))
            m = (whole + (1e-9 if agreeing else 0.004)) * tilt
            groups = (
                {label: tuple((p + 1e-9) / (p + 1e-9).sum()) for label, p in own.iterrows()}
                if agreeing and by
                else None
            )
            return fp.CategoricalPrior.from_worth(m / m.sum(), worth, own.columns, per=per, groups=groups)
        sd = self.frame[variable].std()
        m = np.maximum(own.iloc[:, 0] + distance * sd / np.sqrt(len(self.frame)), own.iloc[:, 0] / 3)
        m = m.to_dict() if by else m.iloc[0]
        if self.method == "bayes_linear":
            return fp.MomentPrior(m, sd**2 / worth, per=per)
        baseline = (
            {label: fp.Baseline("gamma", each, sd) for label, each in m.items()} if by else fp.Baseline("gamma", m, sd)
        )
        return fp.PredictivePrior(baseline, worth, per=per)
