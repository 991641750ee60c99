"""Results by group, drawn on outlines that the user supplies."""
