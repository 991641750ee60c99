"""Named pools, which follow their members."""

from collections.abc import Mapping
from dataclasses import replace

from finpop.workshop.named import NamedPrior
from finpop_core.base.errors import InputError, listing, quoted
from finpop_core.priors.pooling import pool


def pool_of(name: str, weights: Mapping[str, float], priors: Mapping[str, NamedPrior]) -> NamedPrior:
    """The pool of some named priors. A pool is nobody's opinion, so it cannot be a member of another."""
    members = [priors[each] for each in weights]
    if pools := [named.name for named in members if named.is_pool]:
        raise InputError(f"{quoted(pools)} is a pool itself.", "Pool its members instead.")
    # If no member has weight, `pool` is given them all, and says so.
    counted = [named for named in members if weights[named.name]] or members
    prior = pool([named.prior for named in counted], [weights[named.name] for named in counted])
    return NamedPrior(name, prior, members[0].variable, members=dict(weights))


def following(priors: Mapping[str, NamedPrior]) -> dict[str, NamedPrior]:
    """With each pool made again from those of its members that are here. One that cannot be made is left out.

    Its weights still name the members that have gone, so one that is brought back counts again.
    """
    found = dict(priors)
    for name, named in priors.items():
        weights = named.members
        if not weights or named.topic:
            continue
        try:
            made = pool_of(name, {each: weights[each] for each in weights if each in priors}, priors)
            found[name] = replace(named, prior=made.prior, variable=made.variable)
        except InputError:
            del found[name]
    return found


def with_members_renamed(priors: Mapping[str, NamedPrior], names: Mapping[str, str]) -> dict[str, NamedPrior]:
    """With every pool naming its members by their new `names`."""
    return {
        name: replace(named, members={names.get(each, each): weight for each, weight in named.members.items()})
        for name, named in priors.items()
    }


def describe_pool(named: NamedPrior, priors: Mapping[str, NamedPrior]) -> str:
    """Its members and their shares of the weight, in a sentence."""
    here = {name: weight for name, weight in named.members.items() if name in priors}
    shares = listing((f"'{name}' ({weight / (sum(here.values()) or 1):.0%})" for name, weight in here.items()), 60)
    gone = [name for name in named.members if name not in here]
    left_out = f" No longer here, and left out: {quoted(gone)}." if gone else ""
    return f"A pool of {shares or 'other priors'}.{left_out}"


def can_join(one: NamedPrior, other: NamedPrior) -> bool:
    """Whether `one` is somebody's valid opinion on the question that `other` answers."""
    asked = {(each.kind, each.variable, getattr(each.prior, "per", None)) for each in (one, other)}
    return len(asked) == 1 and not one.is_pool and not one.draft
