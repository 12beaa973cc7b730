name: napari-marlow
display_name: MARLow
visibility: public
categories: [Image Processing]
contributions:
  commands:
    - id: napari-marlow.complete
      title: Complete image
      python_name: napari_marlow.plugin.widget:CompleteImage
    - id: napari-marlow.microscopy
      title: Open the microscopy sample
      python_name: napari_marlow.plugin.samples:microscopy_layers
    - id: napari-marlow.colour
      title: Open the colour sample
      python_name: napari_marlow.plugin.samples:colour_layers
    - id: napari-marlow.cube
      title: Open the simulated cube
      python_name: napari_marlow.plugin.samples:cube_layers
    - id: napari-marlow.defects
      title: Open the sample with no mask
      python_name: napari_marlow.plugin.samples:defect_layers
  widgets:
    - command: napari-marlow.complete
      display_name: Complete image
  menus:
    napari/layers/filter:
      - command: napari-marlow.complete
  sample_data:
    - key: microscopy
      display_name: Microscopy with dust and dropped lines
      command: napari-marlow.microscopy
    - key: colour
      display_name: Colour photograph with 80% missing
      command: napari-marlow.colour
    - key: cube
      display_name: Spectral cube with 70% missing (simulated)
      command: napari-marlow.cube
    - key: defects
      display_name: Cell with hot pixels and no mask
      command: napari-marlow.defects
