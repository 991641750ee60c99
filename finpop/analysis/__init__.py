"""A visitor's work as data: preparation, jobs, the saved formats and the script."""
