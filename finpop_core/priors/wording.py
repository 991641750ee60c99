"""The words of the notes on priors and on fits."""

from finpop_core.base.notes import Caution, Wording

OVERSURE_CONTRAST = Wording(
    "oversure_contrast",
    "The opinion claims to know the balance of {first:quoted} against {second:quoted} as well as "
    "{worth:counted observation} would, although no share was said to be worth more than {stated:,.1f}. "
    "That follows from its correlations, and may not be meant. Clear those between categories to remove it.",
    Caution,
)
EMPTY_VALUES = Wording("empty_values", "{count:counted empty value} left out.")
SUBSAMPLED = Wording("subsampled", "Fitted to a random {used:,} of the {count:,} values.")
BEYOND_LIMITS = Wording("family_ruled_out", "{reason}")
NOT_POSITIVE = Wording(
    "family_ruled_out", "{family} allows only positive values, and {count:,} given here are zero or negative."
)
EXTREME_SPREAD = Wording(
    "family_ruled_out", "{family} cannot follow values whose spread is so large or so small beside their mean."
)
POOR_FIT = Wording("poor_fit", "It puts {fitted:.0%} below {value:,g}, where you said {stated:.0%}.", Caution)
