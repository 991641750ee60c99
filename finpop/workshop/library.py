"""Priors from outside the meeting: taking them in, and linking them to the data."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace

from pydantic import TypeAdapter, ValidationError

from finpop.workshop.meeting import Link
from finpop.workshop.named import NamedPrior, free_name, relabelled
from finpop.workshop.pools import with_members_renamed
from finpop_core.priors.kinds import Prior


def joined(present: Mapping[str, NamedPrior], incoming: Iterable[NamedPrior]) -> dict[str, NamedPrior]:
    """With priors that were sent in, under free names and free of their meeting. One that is here is passed over."""
    names = dict[str, str]()
    fresh = dict[str, NamedPrior]()
    for named in incoming:
        apart = replace(named, topic="")
        if present.get(named.name) not in (named, apart):
            names[named.name] = name = free_name(named.name, {*present, *fresh})
            fresh[name] = replace(apart, name=name)
    return {**present, **with_members_renamed(fresh, names)}


def link_of(named: NamedPrior) -> Link:
    """Where a prior's subject is in the data, as its record has it."""
    try:
        return replace(TypeAdapter(Link).validate_python(named.judgements.get("link", {})), column=named.variable)
    except ValidationError:
        return Link(named.variable)


def as_stated(named: NamedPrior) -> Prior:
    """With the labels that the expert saw."""
    return relabelled(named.prior, {new: old for old, new in link_of(named).renames.items()})


def linked(named: NamedPrior, link: Link) -> NamedPrior:
    """The prior tied to another column, or with its labels matched anew."""
    judgements = {**named.judgements, "link": asdict(link)}
    return replace(named, prior=relabelled(as_stated(named), link.renames), variable=link.column, judgements=judgements)
