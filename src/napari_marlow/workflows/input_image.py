"""An input image, with the roles of its axes and the masks that the options define."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..accuracy.roles import guess_axis_role
from ..defects import label_codes
from ..io.masks.values import opacity
from ..io.picture import Picture
from ..io.roles import DEFAULTS, choose_roles, with_roles
from ..job.array_types import Array
from ..job.job import Job
from ..job.layout import Layout
from .flags import Flags
from .mask_options import MaskOptions, any_of

if TYPE_CHECKING:
    from ..defects.search import Search


@dataclass(frozen=True)
class InputImage:
    """An image that is ready to be searched or completed.

    Attributes
    ----------
    image, layout
        The values with their metadata, and the roles of their axes.
    missing, ignored
        Boolean arrays with as many axes as the image, or None if no option marks anything.
    notes
        What the user should be told about the image or its masks.
    """

    image: Picture
    layout: Layout
    missing: "Array | None"
    ignored: "Array | None"
    notes: list[str]

    @classmethod
    def of(cls, image: Picture, marking: MaskOptions) -> "InputImage":
        """Choose the roles of the axes, and evaluate the mask options on the image."""
        roles = choose_roles(image, {role: getattr(marking.flags, role) for role in DEFAULTS})
        layout = Job.create(image.data, None, **roles).layout
        layout.require_plane()
        image = with_roles(image, layout)
        _check_plane(image, layout)
        missing = marking.missing(image, layout, notes := list(image.notes))
        ignored = marking.ignored(image, layout, missing)
        return cls(image, layout, missing, ignored, notes)

    def advice(self, flags: Flags) -> list[str]:
        """Suggest the flag that would improve the fill, if an axis has no name or given role."""
        layout, image = self.layout, self.image
        for axis in layout.batch_axes:
            if image.names[axis] or layout.shape[axis] < 2:
                continue
            gaps = any_of([self.missing, self.ignored])
            role = guess_axis_role(image.data, gaps, layout.plane_axes, axis)
            if role and getattr(layout, role) is None and getattr(flags, role) is None:
                kind = "channels or bands" if role == "channel_axis" else "frames or slices"
                return [
                    f"Axis {axis} has no name, so its planes were filled one by one. They look "
                    f"like {kind}: --{role.replace('_', '-')} {axis} should give a better fill."
                ]
        return []

    def doubts(self, counts: list[int]) -> list[str]:
        """Return the reasons why a search that gave these label counts may be incomplete."""
        reasons = label_codes.doubts(counts)
        if self.image.lossy:
            reasons.append(
                "JPEG compression blurs hot pixels, so that most can't be told from detail. Search "
                "the raw image if you have it, or mark them in a mask."
            )
        return reasons

    def search(self, sensitivity: float | None) -> "Search":
        """Return a search for defects among the unmarked values, outside any alpha channel."""
        from ..defects.search import Search

        alpha = opacity(self.image) if self.image.alpha else None
        return Search.create(
            self.image.data,
            **self.layout.roles,
            ignore=any_of([self.missing, self.ignored, alpha]),
            sensitivity=1 if sensitivity is None else sensitivity,
        )


def _check_plane(image: Picture, layout: Layout) -> None:
    if not {"y", "x"} <= set(image.names) or "s" in [image.names[a] for a in layout.plane_axes]:
        raise ValueError(
            f"its axes {tuple(image.names)} leave no plane of rows and columns. "
            "Check --channel-axis and --stack-axis."
        )
