"""The correction for informative selection, against the formulas of Pfeffermann and Sverchkov worked out densely."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import finpop_core as fp
from finpop_core.estimators.small_area import informative
from finpop_core.estimators.small_area.selection import Selection
from tests.dense import close, gls, indicators

n = np.tile([5, 8, 12, 7], 4)
N = np.append(n * np.array([1, *np.tile([3, 8, 5], 5)]), [6, 90])
MEANS = pd.DataFrame({"a": range(18), "x": 0.4 * np.cos(np.arange(18))})
AREA = np.repeat(np.arange(16), n)
D, f, PARTIAL = indicators(AREA), n / N[:16], AREA > 0


def sample(fault=None):
    """Sixteen of eighteen areas, of which the first is wholly observed. Both stages follow the outcome."""
    rng = np.random.default_rng(6)
    x, effects, errors, noise = (
        rng.normal(size=128),
        2 * rng.normal(size=16),
        rng.normal(size=128),
        rng.normal(size=128),
    )
    errors = {"spreads": errors * (0.4 + AREA % 3), "skew": np.exp(0.7 * errors)}.get(fault, errors) * 1.5
    slopes = 0.3 + (0.2 * (AREA % 3 - 1) if fault == "slopes" else 0)
    within = np.exp(slopes * errors + 0.2 * x + 0.15 * noise)
    outer = 1 + np.exp(0.25 * effects + 0.3 * rng.normal(size=16))
    frame = pd.DataFrame({"a": AREA, "x": x, "y": 9 + 2 * x + effects[AREA] + errors, "outer": outer[AREA]})
    return frame.assign(within=within * (N[:16] / (within @ D))[AREA])


def corrected(frame, sizes=N, **options):
    known = {"area": "a", "sizes": dict(enumerate(sizes)), "covariates": ["x"], "means": MEANS, "replicates": 0}
    return fp.informative(frame, "y", area_weight="outer", unit_weight="within", **{**known, **options})


class Model:
    """The pieces of the predictors, given the variance components that a result reports."""

    def __init__(self, frame, result):
        self.A, self.unit = result.details["area_variance"], result.details["unit_variance"]
        y, self.X = frame["y"].to_numpy(), np.column_stack([np.ones(128), frame["x"]])
        self.V, self.w = self.unit * np.eye(128) + self.A * D @ D.T, frame["within"].to_numpy()
        self.beta, self.gamma = gls(self.X, y, self.V)[0], self.A / (self.A + self.unit / n)
        self.residuals, self.outer = y - self.X @ self.beta, frame.groupby("a")["outer"].first().to_numpy()
        self.plain, self.others = self.residuals @ D / n, (self.outer - 1) / (self.outer - 1).sum()
        self.population = np.column_stack([np.ones(18), [frame["x"][:5].mean(), *MEANS["x"][1:]]])
        both = np.column_stack([y, np.log(self.w), frame["x"]])
        both -= D / n @ D.T @ both
        self.gaps, self.logs = (both[:, :2] - both[:, 2:] @ np.linalg.lstsq(both[PARTIAL, 2:], both[PARTIAL, :2])[0]).T

    def estimates(self, shifts, variant="unshrunk"):
        stand_in = {
            "unshrunk": self.plain + shifts,
            "model": self.gamma * self.plain + shifts,
            "hajek": (self.w * self.residuals) @ D / (self.w @ D),
        }[variant]
        inside = (f + (1 - f) * self.gamma) * self.plain + shifts * (f < 1)
        return self.population @ self.beta + np.append(
            inside, [np.where(f < 1, stand_in, self.plain) @ self.others] * 2
        )

    def slope(self):
        """b of a gamma regression with a level for each area, and its sandwich standard error."""
        gaps, logs, U = self.gaps[PARTIAL], self.logs[PARTIAL], D[PARTIAL, 1:]

        def ratios(b):
            return np.exp(logs - b * gaps) / (U / n[1:] @ U.T @ np.exp(logs - b * gaps))

        b, Z = optimize.brentq(lambda b: ratios(b) @ gaps, -3, 3, xtol=1e-14), np.column_stack([gaps, U])
        bread = np.linalg.inv(Z.T * ratios(b) @ Z)[0, 0]
        return b, bread * np.linalg.norm((ratios(b) - 1) * gaps) * np.sqrt(len(Z) / (len(Z) - Z.shape[1]))


@pytest.mark.parametrize("variant", ["unshrunk", "model", "hajek"])
def test_sampled_areas_move_by_b_sigma_squared_and_the_others_follow_the_area_weights(variant):
    frame = sample()
    result = corrected(frame, variant=variant)
    model, details, table = Model(frame, result), result.details, result.table
    b, b_se = model.slope()
    close([details["b"], details["b_se"]], [b, b_se])
    close(np.log(details["unit_p_value"]), np.log(2 * stats.t.sf(b / b_se, 128 - 16 - 2)))
    close(table["estimate"], model.estimates(b * model.unit, variant))
    close(table["own_weight"], own := np.append(f + (1 - f) * model.gamma, [0, 0]))
    close(table["ignoring_design"], model.population @ model.beta + own * np.append(model.plain, [0, 0]))
    close(table["bias"], table["ignoring_design"] - table["estimate"])
    close(details["area_residuals"], model.plain / np.sqrt(model.A + model.unit / n))
    close(details["units"].T, [model.gaps, np.exp(model.logs)])
    close(details["areas"].T, [model.plain + (model.X @ model.beta).mean(), model.outer])
    L, variance = np.column_stack([np.ones(16), np.log(model.outer)]), model.A + model.unit / n
    line, C, P = gls(L, model.plain, np.diag(variance))
    close(
        details["area_p_value"],
        2 * stats.t.sf(abs(line[1]) / np.sqrt(C[1, 1] * model.plain @ P @ model.plain / 14), 14),
    )


def shrunk(common, values, precision):
    """DerSimonian and Laird's estimates and their variances, if Cochran's test at 1% finds that the values differ."""
    Q, df = precision @ (values - np.average(values, weights=precision)) ** 2, (precision > 0).sum() - 1
    if stats.chi2.sf(Q, df) >= 0.01:
        return np.full(16, common), np.zeros(16)
    between = (Q - df) / (precision.sum() - (precision**2).sum() / precision.sum())
    variance = 1 / (precision + 1 / between)
    return variance * (precision * values + np.average(values, weights=precision * variance) / between), variance


def own_shifts(model):
    """Each area's shift, the doubt about it, and its relative variance, where the paper's model does not hold."""
    squares, gaps = model.gaps**2 @ D, model.gaps
    spreads, spread_doubt = shrunk(1.0, squares / (n - 1) / model.unit, (n - 1) / 2)
    own = (gaps * model.logs) @ D / squares
    scatter = ((model.logs - own[AREA] * gaps)[PARTIAL] ** 2).sum() / (n[1:] - 2).sum()
    slopes, slope_doubt = shrunk(model.slope()[0], own, squares * (f < 1) / scatter)
    sd = np.sqrt(spreads * model.unit)
    scores = (gaps / sd[AREA])[PARTIAL] / (gaps / sd[AREA])[PARTIAL].std()
    shifts = sd * (special.softmax(np.outer(slopes * sd, scores), axis=1) @ scores)
    doubt = (slopes**2 * spread_doubt + slope_doubt) * sd**4
    return shifts, doubt + (spread_doubt > 0) * np.maximum(2 * shifts * sd * stats.skew(scores) / n, 0), spreads


@pytest.mark.parametrize(
    ("fault", "words"), [("spreads", "more varied"), ("slopes", "more steeply"), ("skew", "is skewed")]
)
def test_unequal_spreads_or_slopes_or_skewness_give_each_area_a_shift_of_its_own(fault, words):
    frame = sample(fault)
    result = corrected(frame)
    model = Model(frame, result)
    assert any(words in note for note in result.notes)
    close(result.table["estimate"], model.estimates(own_shifts(model)[0]), 3e-4)


@pytest.mark.parametrize(("fault", "variant"), [(None, "unshrunk"), (None, "hajek"), ("spreads", "unshrunk")])
def test_the_bootstrap_finds_the_error_of_the_linear_predictor_and_of_the_shift(fault, variant):
    frame = sample(fault)
    result = corrected(frame, replicates=1200, variant=variant)
    model, b, b_se = Model(frame, result), result.details["b"], result.details["b_se"]
    A, unit, others, X = model.A, model.unit, model.others, model.X
    L = np.column_stack([np.ones(16), np.log(model.outer)])
    centred = L[:, 1] - np.average(L[:, 1], weights=model.gamma)
    linked = centred * gls(L, model.plain, np.diag(1 / model.gamma))[0][1]
    free, H, means = A - linked.var(), gls(X, np.eye(128), model.V)[0], (D / n).T
    K = model.population @ H + np.vstack([np.diag(f + (1 - f) * model.gamma), others, others]) @ means @ (
        np.eye(128) - X @ H
    )
    effects, errors = K @ D - np.eye(18, 16), K - np.pad(f[:, None] * means, ((0, 2), (0, 0)))
    mse = (effects @ linked - np.append(np.zeros(16), [others @ linked] * 2)) ** 2
    mse += free * (effects**2).sum(axis=1) + unit * (errors**2).sum(axis=1)
    shift, tilt = unit**2 * (b_se**2 + 2 * b**2 / 111), b**2 * unit
    outside = others**2 @ (unit * (np.exp(tilt) * (1 + tilt) - 1) / n) if variant == "hajek" else shift
    outside += free + (others + others**2) @ (linked - others @ linked) ** 2
    mse += np.append(np.full(16, shift), [outside] * 2) + np.append(1 - f, [1, 1]) * unit / N
    if fault:
        shifts, doubt, spreads = own_shifts(model)
        mse = mse * np.append(spreads, [1, 1]) + np.append(doubt, [doubt[1:].sum() / 16 + shifts.var()] * 2)
    ratio = (result.table["se"] ** 2 / mse)[1:]
    close(ratio[:15], np.ones(15), 0.15)
    close(ratio[:15].mean(), 1.02, 0.03)
    close(ratio[15:], [1, 1], 0.02)
    assert result.table["se"][0] == 0


def test_the_error_of_an_areas_unsampled_units_falls_with_its_size():
    frame = sample()
    results = [corrected(frame, np.append(N[:16], sizes), replicates=20) for sizes in ([6, 90], [10, 15])]
    change = results[0].table["se"] ** 2 - results[1].table["se"] ** 2
    close(change[16:], results[0].details["unit_variance"] * np.array([1 / 6 - 1 / 10, 1 / 90 - 1 / 15]))


@pytest.mark.parametrize("fault", ["spreads", "slopes", "skew"])
def test_a_shift_of_its_own_adds_its_doubt_to_an_areas_error(fault, monkeypatch):
    frame = sample(fault)
    monkeypatch.setattr(informative, "_bootstrap", lambda *_, **__: np.full(18, 0.7))
    model = Model(frame, corrected(frame))
    found = Selection.of(frame["y"].to_numpy(), model.X, model.w, AREA, f < 1, model.unit, [])
    shifts, doubt, spreads = own_shifts(model)
    close([found.doubt, found.spreads], [doubt * (f < 1), spreads], 2e-3)
    mse = (0.7 + np.append(1 - f, [1, 1]) * model.unit / N) * np.append(spreads, [1, 1])
    mse += np.append(doubt, [found.doubt.mean() + shifts.var()] * 2)
    close(corrected(frame).table["se"][1:] ** 2, mse[1:], 1e-3)


def test_what_the_shifts_miss_of_the_weightings_own_effect_is_added_in_squares():
    rng, area = np.random.default_rng(2), np.repeat(np.arange(12), 40)
    y = rng.normal(size=480)
    weights, notes = 1 + 60.0 * (y > 1.3), []
    found = Selection.of(y, np.ones((480, 1)), weights, area, np.ones(12, dtype=bool), 1.0, notes)
    y, weights = y.reshape(12, 40), weights.reshape(12, 40)
    missed = (np.average(y, 1, weights) - y.mean(axis=1)) * 40 / 39 - found.shifts
    assert any("does not hold" in note for note in notes)
    close(found.doubt.min(), missed.mean() ** 2, 0.05)


def test_the_direct_total_uses_both_weights_and_a_share_stays_in_range():
    frame = sample()
    w = frame["outer"] * frame["within"]
    close(fp.benchmark(corrected(frame)).table["estimate"] @ N, np.average(frame["y"], weights=w) * N.sum())
    shares = corrected(frame.assign(y=(frame["x"] > 0) * 1), means=MEANS.assign(x=6 * MEANS["x"])).table
    assert shares[["estimate", "ignoring_design"]].agg(["min", "max"]).to_numpy().tolist() == [[0, 0], [1, 1]]


@pytest.mark.parametrize("b", [0.9, 4])
def test_a_hajek_mean_adds_the_variance_of_lognormal_weights_up_to_a_cap(b, monkeypatch):
    found = Selection(b, 0.0, np.zeros(16), np.ones(16), np.zeros(16), (np.zeros(128), np.zeros(128)))
    monkeypatch.setattr(Selection, "of", lambda *_, **__: found)
    frame = sample().assign(outer=3.0, y=lambda frame: frame["y"] - 0.8 * frame.groupby("a")["y"].transform("mean"))
    result = corrected(frame, variant="hajek", replicates=400)
    A, unit = result.details["area_variance"], result.details["unit_variance"]
    tilt = min(b**2 * unit, 3)
    noise = (unit * np.exp(tilt) * (1 + tilt) / n[1:]).sum() / 256
    close(result.table["se"][17] ** 2 - A * 17 / 16 - unit / 90, noise, 0.2)
