"""ipywidgets panels, used by the notebooks and by Voila alike."""
