"""The image that is worked on, with its axes and the flags that mark parts of it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..accuracy.roles import role_by_trial
from ..defects import label_codes
from ..io.masks.values import opacity
from ..io.picture import Picture
from ..io.roles import DEFAULTS, choose_roles, with_roles
from ..job.job import Job
from ..job.layout import Layout
from .flags import Flags
from .mask_options import MaskOptions, any_of

if TYPE_CHECKING:
    from ..defects.search import Search


@dataclass(frozen=True)
class InputImage:
    """``missing`` and ``ignored`` have the image's rank, or are None if no flag marks anything."""

    image: Picture
    layout: Layout
    missing: Any
    ignored: Any
    notes: list[str]

    @classmethod
    def of(cls, image: Picture, marking: MaskOptions) -> "InputImage":
        roles = choose_roles(image, {role: getattr(marking.flags, role) for role in DEFAULTS})
        layout = Job.create(image.data, None, **roles).layout
        layout.require_plane()
        image = with_roles(image, layout)
        _check_plane(image, layout)
        missing = marking.missing(image, layout, notes := list(image.notes))
        ignored = marking.ignored(image, layout, missing)
        return cls(image, layout, missing, ignored, notes)

    def advice(self, flags: Flags) -> list[str]:
        """The flag that would give a better fill, if neither file nor user names an axis."""
        layout, image = self.layout, self.image
        for axis in layout.batch_axes:
            if image.names[axis] or layout.shape[axis] < 2:
                continue
            gaps = any_of([self.missing, self.ignored])
            role = role_by_trial(image.data, gaps, layout.plane_axes, axis)
            if role and getattr(layout, role) is None and getattr(flags, role) is None:
                kind = "channels or bands" if role == "channel_axis" else "frames or slices"
                return [
                    f"Axis {axis} has no name, so its planes were filled one by one. They look "
                    f"like {kind}: --{role.replace('_', '-')} {axis} should give a better fill."
                ]
        return []

    def doubts(self, counts: list[int]) -> list[str]:
        """Why a search that gave these counts may be incomplete."""
        is_jpeg = self.image.lossy
        return label_codes.doubts(counts) + is_jpeg * [
            "JPEG compression blurs hot pixels, so that most can't be told from detail. Search "
            "the raw image if you have it, or mark them in a mask."
        ]

    def search(self, sensitivity: float | None) -> "Search":
        """For defects among the values that no flag has marked. Opacity has none."""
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
