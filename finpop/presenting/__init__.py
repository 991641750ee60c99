"""Results as sentences, charts, tables, the report and exports."""
