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
    - id: napari-marlow.read
      title: Open an instrument's file
      python_name: napari_marlow.plugin.reader:get_reader
    - id: napari-marlow.read_store
      title: Open OME-Zarr
      python_name: napari_marlow.plugin.reader:get_reader
    - id: napari-marlow.write
      title: Save with pixel size and provenance
      python_name: napari_marlow.plugin.writer:write_layer
  readers:
    - command: napari-marlow.read
      accepts_directories: false
      filename_patterns: [
        "*.fits", "*.fit", "*.fts", "*.fits.gz", "*.fz",
        "*.mrc", "*.mrcs", "*.map", "*.rec", "*.st", "*.ali", "*.mrc.gz", "*.map.gz",
        "*.czi", "*.nd2", "*.lif",
        "*.h5", "*.hdf5", "*.nxs",
        "*.hdr", "*.raw", "*.img", "*.bsq", "*.bil", "*.bip",
        "*.cbf", "*.edf", "*.dm3", "*.dm4", "*.hspy", "*.emd",
      ]
    - command: napari-marlow.read_store
      accepts_directories: true
      filename_patterns: ["*.ome.zarr"]
  writers:
    - command: napari-marlow.write
      display_name: with pixel size and provenance
      layer_types: [image]
      filename_extensions: [.ome.tif, .tif, .tiff, .ome.tiff, .ome.zarr]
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
