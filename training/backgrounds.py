"""The instruments' images on which defects are planted, and where they come from.

None is distributed here. The weights that ship were trained on a grey crop of 256x256 pixels from
each, saved as a TIFF file of the name below. Any grey TIFF files with no defects will serve.
"""

import tifffile

_PROFILER = "CellProfiler/examples: {} (Broad Institute, BSD 3-Clause)"
_NOTEBOOKS = "haesleinhuepf/BioImageAnalysisNotebooks: data/{} ({}, CC BY 4.0)"
_NASA = (
    "nasa/pretrained-microscopy-models: benchmark_segmentation_data/{} (Stuckner et al. 2022, MIT)"
)
#: The GitHub repository, the path, the credit and the licence of each.
SOURCES = {
    "afm_p0089": (
        "pycroscopy/SciFiDatasets: data/microscopy/spm/afm/IgorIBWReader_P0089OP0027.ibw (MIT)"
    ),
    "bright_worms": _PROFILER.format("ExampleStraightenWorms/images/101210OranePlt1_C16_w1_*.tif"),
    "bright_yeast": _PROFILER.format("ExampleYeastColonies/images/6-1.jpg"),
    "fluo_as09047": _PROFILER.format(
        "ExampleIlluminationCorrection/images/AS_09047_050428030001_O01f00d2.TIF"
    ),
    "fluo_bbbc007": _NOTEBOOKS.format("BBBC007_batch/20P1_POS0005_D_1UL.tif", "Jones et al. 2005"),
    "fluo_coloc": _PROFILER.format("ExampleColocalization/images/0_1_N_G.png"),
    "fluo_comet": _PROFILER.format("ExampleCometAssay/images/CometTails.tif"),
    "fluo_idr_e39": _NOTEBOOKS.format("E39.lif [E4] - 2.png", "Esteban et al."),
    "fluo_membrane": _NOTEBOOKS.format("membrane_2d_timelapse.tif", "S. M. Kuhn"),
    "histo_ts_source": "EIDOSLAB/torchstain: data/source.png (MIT)",
    "mri_fruits": _NOTEBOOKS.format("mri_fruit_bvtnk4mm.jpg", "A. Khrapichev"),
    "sem_alloy0": _NASA.format("Super4/test/45kx_SE_15kV-etched_0.tif"),
    "sem_alloy3": _NASA.format("Super4/test/me3_15kx_3kv_2.tif"),
    "sem_rbc": "jni/skan: doc/example-data/rbc1.tif (Nunez-Iglesias et al. 2018, BSD 3-Clause)",
    "sem_superalloy": _NASA.format("Super1/test/spot2_0d_0.tif"),
}

#: Those that `scenes.py` draws from, in this process.
images = []


def read(folder):
    """The images of these names in a folder. Says where to get those that it lacks."""
    paths = {name: folder / f"{name}.tif" for name in SOURCES} if folder else {}
    present = [name for name, path in paths.items() if path.exists()]
    if lacking := [name for name in SOURCES if name not in present]:
        print("Training without these real images, which --backgrounds FOLDER would add:")
        print("\n".join(f"  {name}.tif, from {SOURCES[name]}" for name in lacking))
    return [tifffile.imread(paths[name]).astype(float) for name in present]
