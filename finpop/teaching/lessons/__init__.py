"""The classroom lessons, by the names that links and saved analyses use. Each is computed from synthetic data."""

from finpop.teaching.lessons import designs, opinions, samples

LESSONS = {
    each.key: each
    for each in (
        samples.sampling_more,
        designs.weights_matter,
        designs.clusters_matter,
        designs.calibration_buys,
        designs.unplanned_cost,
        designs.two_estimators,
        samples.one_outlier,
        samples.informative_selection,
        opinions.prior_against_data,
        opinions.opinion_worth,
        opinions.incoherent_beliefs,
        samples.narrow_intervals,
    )
}
