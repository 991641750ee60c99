"""Whom an opinion is about."""

from collections.abc import Collection

from finpop_core.base.errors import one_of

SCOPES = {"population": "the whole population", "stratum": "each stratum", "domain": "each group"}
# With `per` left out, a prior stands in every group within every stratum, and its labels name strata.
# This is the same with labels that name groups: what "domain" meant in saved format 1.
DOMAIN_CELLS = "domain in each stratum"


def check_scope(per: str | None, more: Collection[str] = ()) -> None:
    """Refuse a `per` that is none of `SCOPES`, nor of those that this kind of prior takes besides."""
    if per is not None and per not in more:
        one_of("subject of a prior (per)", per, SCOPES)


def in_words(per: str | None) -> str:
    """Such as 'each stratum'."""
    return {**SCOPES, "cluster": "each cluster"}.get(per or "", "each group within each stratum")
