"""The napari plugin. Only the ``widget`` package needs Qt."""
