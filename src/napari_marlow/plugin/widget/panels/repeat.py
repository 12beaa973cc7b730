"""From one image to many: the same settings on a folder, as a command, or as Python."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from qtpy.QtWidgets import QApplication, QFileDialog

from ....engine.progress import Progress
from ....files import naming
from ....files.batch import FolderRun, Outcome, State, tally
from ....files.marking import Marking
from ....io import formats
from ...outputs.repeating import Repeat
from ...outputs.saving import SUFFIX
from .. import wording
from ..activity import Activity
from ..parts import Fold, Form

#: The folder, within the chosen one, that takes the results.
RESULTS = "completed"
#: The most failures that are spelled out.
MOST_TOLD = 3


class RepeatPanel(Fold):
    def __init__(self, activity: Activity, state: Callable[[], Repeat]) -> None:
        self._activity, self._state = activity, state
        folder = activity.button(
            "Apply to folder",
            self._apply,
            f"Complete every file like this one in a folder, into its subfolder '{RESULTS}'.",
        )
        command = activity.button(
            "Copy as command", lambda: self._copy(Repeat.command), "For a terminal."
        )
        python = activity.button(
            "Copy as Python", lambda: self._copy(Repeat.python), "For napari's console."
        )
        super().__init__(
            "Repeat it",
            "Use the same settings on a folder, in a terminal or in a script.",
            [folder, Form([command, python], layout="horizontal", labels=False)],
        )

    def _copy(self, text_of: Callable[[Repeat], str]) -> None:
        state = self._state()
        clipboard: Any = QApplication.clipboard()
        clipboard.setText(text_of(state))
        files = "".join(f" It reads a mask from {path}." for path in state.written)
        self._activity.status.say(f"Copied.{files}")

    def _apply(self) -> None:
        state = self._state()
        masks = TemporaryDirectory()  # It lasts as long as the work does.
        flags, like = state.flags(Path(masks.name)), state.file.path
        title = "Choose the folder of images"
        if not (chosen := QFileDialog.getExistingDirectory(self.native, title, str(like.parent))):
            masks.cleanup()
            return
        folder, layers = Path(chosen), (state.choice.source, state.choice.ignore)
        own_masks = [
            Path(path)
            for each in layers
            if (path := getattr(getattr(each, "source", None), "path", None))
        ]

        def work(progress: Progress) -> list[Outcome]:
            with masks:
                inputs = naming.Inputs.find([chosen], own_masks)
                inputs.paths = paths = [
                    path
                    for path in inputs.paths
                    if formats.by_name(path)[0] == formats.by_name(like)[0]
                    and SUFFIX not in path.name
                ]
                if not paths:
                    raise ValueError(f"{folder} holds no file of the kind of {like.name}.")
                (folder / RESULTS).mkdir(exist_ok=True)
                outcomes: list[Outcome] = []
                FolderRun(inputs, folder / RESULTS, Marking.read(flags), False, wording.error).run(
                    progress, outcomes.append
                )
                return outcomes

        def deliver(outcomes: list[Outcome], seconds: float) -> str:
            failures = [each.report.lines[0] for each in outcomes if each.state is State.FAILED]
            summary = tally(Counter(each.state for each in outcomes), folder / RESULTS)
            return "\n".join([summary, *failures[:MOST_TOLD]])

        cancelled = "Cancelled. The files that are done are kept, and will be skipped next time."
        self._activity.start("Completing the folder", work, deliver, cancelled)
