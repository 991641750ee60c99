"""Bringing a record of an earlier saved format up to the present one."""

from contextlib import suppress
from typing import Any

from finpop_core.priors.scope import DOMAIN_CELLS


def migrate(record: dict[str, Any]) -> None:
    """Change the parsed JSON in place. What format 2 only added has defaults that mean what format 1 meant."""
    if record["version"] > 1:
        return
    # A damaged record is left as it is, for validation to name the fault.
    with suppress(KeyError, TypeError):
        for prior in record["priors"]:
            if prior["kind"] == "average":
                # There `per` said only what the labels name. The prior itself stood in every cell.
                prior["parameters"]["per"] = {"stratum": None, "domain": DOMAIN_CELLS}[prior["parameters"]["per"]]
