"""The digest of the input and the options, by which a batch recognises its own results."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

from ..io.stamps import fingerprint
from .flags import Flags
from .mask_options import MaskOptions

#: The options that version 0.2 had, in its order. Its results must still be known as done.
_FIRST_OPTIONS = (
    *("dataset", "channel_axis", "stack_axis", "mask", "invert_mask", "missing_value"),
    *("missing_below", "missing_above", "find_defects", "sensitivity", "grow", "ignore"),
    *("ignore_value", "max_width", "preset", "noise", "denoise", "match_noise", "seed"),
    *("uncertainty", "tile_size"),
)


def token(marking: MaskOptions, files: Iterable[Path], is_ordered: bool = False) -> str:
    """Return the token for a result that is made from some files, whose order may matter."""
    options, defaults = dict(vars(marking.flags)), vars(Flags())
    datasets = marking.flags.dataset
    options |= {"mask": None, "ignore": None, "rejected": None}
    if marking.rejected is not None:
        options["rejected"] = sorted(marking.rejected.fingerprints)
    options["dataset"] = datasets[0] if len(datasets) == 1 else datasets or None
    names = [n for n in options if n not in _FIRST_OPTIONS and options[n] != defaults[n]]
    text = ", ".join(f"{name}={options[name]!r}" for name in (*_FIRST_OPTIONS, *names))
    hashed = hashlib.sha256(f"Flags({text})".encode())
    masks = [marking.mask, marking.ignore]
    hashed.update(repr([mask is None for mask in masks]).encode())
    # A mask counts as it was when it was read, since it may have been edited since.
    contents = [sorted(mask.fingerprints) for mask in masks if mask]
    inputs = list(map(fingerprint, files))
    digests = {*inputs, *(digest for each in contents for digest in each)}
    hashed.update(repr(sorted(digests)).encode())
    if len(contents) > 1 or any(mask.name for mask in masks if mask):
        hashed.update(repr([contents, [mask.name for mask in masks if mask]]).encode())
    if is_ordered:
        hashed.update(repr(inputs).encode())
    return hashed.hexdigest()[:16]
