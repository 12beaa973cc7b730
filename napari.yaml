name: napari-marlow
display_name: MARLow
