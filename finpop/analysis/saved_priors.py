"""A named prior as it stands in a saved file."""

import dataclasses
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, TypeAdapter

from finpop.analysis.mappings import without
from finpop.workshop.named import KINDS, NamedPrior
from finpop_core.priors.kinds import Prior


class Record(BaseModel):
    """A part of a saved file. A field that it does not know is refused."""

    model_config = ConfigDict(extra="forbid", ser_json_inf_nan="constants")


class SavedPrior(Record):
    """A `NamedPrior`, with the prior itself as its kind and parameters."""

    name: str
    kind: Literal["shares", "average", "regression", "baseline"]
    variable: str
    expert: str
    rationale: str
    judgements: dict[str, Any]
    parameters: dict[str, object]
    topic: str = ""
    members: dict[str, float] = {}

    @classmethod
    def of(cls, named: NamedPrior) -> "SavedPrior":
        record = without(vars(named), ["prior"])
        return cls.model_validate({**record, "kind": named.kind, "parameters": dataclasses.asdict(named.prior)})

    def restore(self) -> NamedPrior:
        prior: Prior = TypeAdapter(KINDS[self.kind]).validate_python(self.parameters)
        return NamedPrior(prior=prior, **without(vars(self), ["kind", "parameters"]))
