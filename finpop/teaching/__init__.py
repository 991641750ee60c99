"""The built-in examples and the lessons."""
