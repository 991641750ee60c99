"""Results as Plotly figures, with one shared look."""
