"""An elicitation meeting: questions, answers, rounds, and their store."""

from finpop.workshop.example import example_meeting

__all__ = ["example_meeting"]
