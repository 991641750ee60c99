import finpop_core as fp
from finpop.presenting import opinion
from finpop.presenting.charts.opinion import belief_and_sample


def test_the_sentence_and_the_picture_give_the_belief_the_sample_and_their_weights(schools):
    result = fp.bayes_linear(schools, "api00", "awards", prior=fp.MomentPrior(640, 400, per="population"))
    influence = opinion.influence_of(result)
    assert opinion.sentences(influence) == [
        "For the whole population's average, the opinion says 640.0 and the sample alone 662.3. Combined they give "
        "658.3: the opinion carries 18% of the weight, and the sample 82%."
    ]
    assert [round(trace.x[0], 1) for trace in belief_and_sample(result, influence).data] == [640, 662.3, 658.3]
    assert opinion.conflict(influence) is None


def test_a_conflict_says_how_surprising_the_sample_is(schools):
    result = fp.bayes_linear(schools, "api00", prior=fp.MomentPrior(595, 400, per="population"))
    assert "about once in 400 surveys" in opinion.conflict(opinion.influence_of(result))


def test_a_combined_figure_outside_the_other_two_is_explained(schools):
    prior = fp.MomentPrior({"E": 760, "H": 450, "M": 640}, {"E": 10**6, "H": 50, "M": 10**6}, per="stratum")
    influence = opinion.influence_of(fp.bayes_linear(schools, "api00", prior=prior))
    assert influence.combined.estimate[0] < influence.sample.estimate[0] < influence.prior.estimate[0]
    assert "not between the two" in opinion.sentences(influence)[1]
