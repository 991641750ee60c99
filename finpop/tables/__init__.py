"""Tables of many variables, and the standards for what may be published."""
