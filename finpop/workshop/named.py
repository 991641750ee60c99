"""A prior with its record: whose it is, what it is about, and why."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, fields

from finpop_core.base.errors import InputError
from finpop_core.priors.categorical import CategoricalPrior
from finpop_core.priors.kinds import Prior
from finpop_core.priors.moments import MomentPrior, RegressionPrior
from finpop_core.priors.predictive import PredictivePrior

KINDS: dict[str, type[Prior]] = {
    "shares": CategoricalPrior,
    "average": MomentPrior,
    "regression": RegressionPrior,
    "baseline": PredictivePrior,
}


@dataclass(frozen=True)
class NamedPrior:
    """A prior under a name.

    Attributes:
        judgements: the answers from which it was derived, for the record and so that it can be revised.
        topic: the key of the meeting's question that it comes from and follows, if any.
        members: for a pool, its members' weights by name.
    """

    name: str
    prior: Prior
    variable: str = ""
    expert: str = ""
    rationale: str = ""
    judgements: Mapping[str, object] = field(default_factory=dict)
    topic: str = ""
    members: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.name.strip():
            raise InputError("The prior has no name.", "Give it one, such as the expert's name.")

    @property
    def kind(self) -> str:
        """Its key in `KINDS`."""
        return next(kind for kind, form in KINDS.items() if isinstance(self.prior, form))

    @property
    def draft(self) -> bool:
        """A draft fails its check. It can be kept, but not used."""
        return not self.prior.check().ok

    @property
    def is_pool(self) -> bool:
        """Format 1 marked a pool only by the words of its rationale."""
        return bool(self.members) or self.rationale.startswith("A linear pool with weights")


def free_name(name: str, taken: Collection[str]) -> str:
    """The name itself or, if it is taken, the first free one of 'name (2)', 'name (3)' and so on."""
    free = name
    copy = 1
    while free in taken:
        copy += 1
        free = f"{name} ({copy})"
    return free


def relabelled(prior: Prior, renames: Mapping[str, str]) -> Prior:
    """The same prior, with its categories, groups or covariates under the names that the data use."""

    def renamed(value: object, is_labels: bool) -> object:
        if isinstance(value, Mapping):
            if len(found := {renames.get(label, label): each for label, each in value.items()}) < len(value):
                raise InputError("Two groups would have one name.", "Match each to a group of its own.")
            return found
        if isinstance(value, tuple):
            return tuple(renames.get(each, each) if is_labels else renamed(each, False) for each in value)
        return relabelled(value, renames) if isinstance(value, Prior) else value

    changes = {each.name: renamed(getattr(prior, each.name), each.name == "labels") for each in fields(prior)}
    rebuilt: Callable[..., Prior] = type(prior)
    return rebuilt(**changes) if renames else prior
