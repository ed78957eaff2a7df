"""The pages' charts, as plotly figures. They are plain dicts, since plotly's own classes are slow to load."""
