"""Reading tables, saved analyses, exports and the report."""
