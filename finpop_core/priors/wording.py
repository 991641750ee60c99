"""The words of the notes on priors."""

from finpop_core.base.notes import Caution, Wording

OVERSURE_CONTRAST = Wording(
    "oversure_contrast",
    "The opinion claims to know the balance of {first:quoted} against {second:quoted} as well as "
    "{worth:counted observation} would, although no share was said to be worth more than {stated:,.1f}. "
    "That follows from its correlations, and may not be meant. Clear those between categories to remove it.",
    Caution,
)
