"""Apply the widget's settings to a folder, or copy them as a command or as Python."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from qtpy.QtWidgets import QApplication, QFileDialog

from ....defects.label_codes import FIXED
from ....engine.progress import Progress
from ....errors import OutputExistsError
from ....io import formats
from ....workflows import batch_inputs
from ....workflows.batch import FolderRun, Outcome, State, tally
from ....workflows.completion import Report
from ....workflows.mask_options import MaskOptions
from ....workflows.result_folder import ResultFolder
from ....workflows.sequence import FileSequence
from ....workflows.sequence_run import complete_sequence
from ...layers.source_file import SUFFIX, path_of
from ...outputs.export import Repeat
from ...outputs.file_names import RESULTS
from ...outputs.saving import map_saver
from .. import messages
from ..activity import Activity
from ..parts import Collapsible, Form

#: The maximum number of failures and notes that are shown.
MAX_REPORTED = 3


@dataclass(frozen=True)
class _Attempt:
    """A run on a folder: its inputs, its results, and the files to fill (None for all)."""

    inputs: Path
    results: Path
    only: frozenset[Path] | None = None
    overwrite: bool = False


class RepeatPanel(Collapsible):
    """The buttons that repeat a fill elsewhere. ``state`` returns the current settings."""

    def __init__(self, activity: Activity, state: Callable[[], Repeat]) -> None:
        self._activity, self._state = activity, state
        folder = activity.button(
            "Apply to folder",
            self._apply,
            f"Fill every file like this one in a folder, into its subfolder '{RESULTS}'.",
        )
        command = activity.button(
            "Copy as command",
            lambda: self._copy(Repeat.command),
            "Copy a command that repeats this fill in a terminal.",
        )
        python = activity.button(
            "Copy as Python",
            lambda: self._copy(Repeat.python),
            "Copy code that repeats this fill in napari's console.",
        )
        again = activity.button(
            "Replace the results",
            lambda: self._run(replace(self._blocked, overwrite=True)),
            "Overwrite the earlier results that were made with other settings.",
        )
        elsewhere = activity.button(
            "Use another folder",
            self._elsewhere,
            "Keep the earlier results, and choose a new folder.",
        )
        self.save_map = activity.button(
            "Save the detector's faults",
            self._save_map,
            "Write the faults that stay in place through the frames as one mask, for other images.",
        )
        self.save_map.visible = False
        self.conflict_buttons = Form(
            [again, elsewhere], layout="horizontal", labels=False, visible=False
        )
        self._blocked = _Attempt(Path(), Path())
        super().__init__(
            "Repeat it",
            "Use the same settings on a folder, in a terminal or in a script.",
            [
                folder,
                self.conflict_buttons,
                Form([command, python], layout="horizontal", labels=False),
                self.save_map,
            ],
        )

    def _copy(self, text_of: Callable[[Repeat], str]) -> None:
        state = self._state()
        clipboard = QApplication.clipboard()
        assert clipboard is not None
        clipboard.setText(text_of(state))
        files = "".join(f" It reads a mask from {path}." for path in state.written)
        self._activity.status.say(f"Copied.{files}")

    def _save_map(self) -> None:
        state = self._state()
        if state.search is None or not state.search[1].pixels[FIXED]:
            raise ValueError("No fixed fault has been found. Press 'Find defects' on a stack.")
        request, source = state.request, path_of(state.sources[0])
        suggestion = (source.parent if source else Path.cwd()) / "detector_mask.tif"
        title, types = "Save the detector's faults", "TIFF (*.tif)"
        if name := QFileDialog.getSaveFileName(self.native, title, str(suggestion), types)[0]:
            labels, path = state.search[1].labels, Path(name)
            kept = {
                axis - request.joint
                for axis in (*request.plane, request.channel_axis)
                if axis is not None
            }
            along = [axis for axis in range(labels.ndim) if axis not in kept]
            if not formats.by_name(path)[0]:
                path = path.with_name(f"{path.name}.tif")
            work = map_saver(labels, along, path, source, path == Path(name))
            self._activity.start("Saving", work, lambda notes, seconds: f"Saved as {path.name}.")

    def _apply(self) -> None:
        file, title = self._state().file, "Choose the folder of images"
        start = file.path if file.sequence else file.path.parent
        if chosen := QFileDialog.getExistingDirectory(self.native, title, str(start)):
            self._run(_Attempt(Path(chosen), Path(chosen, RESULTS)))

    def _elsewhere(self) -> None:
        start, title = self._blocked.inputs, "Choose a folder for the results"
        if chosen := QFileDialog.getExistingDirectory(self.native, title, str(start)):
            self._run(_Attempt(start, Path(chosen)))

    def _run(self, attempt: _Attempt) -> None:
        state, masks = self._state(), TemporaryDirectory()  # It lasts as long as the work does.
        sequence = state.file.sequence
        like = sequence.paths[0] if sequence else state.file.path
        layers = (state.choice.source, state.choice.ignore)
        own, others = (state.flags(Path(masks.name), for_others) for for_others in (False, True))
        mask_files = [
            path for each in layers if hasattr(each, "source") and (path := path_of(each))
        ]

        def work(progress: Progress) -> tuple[list[Outcome], list[Path]]:
            with masks:
                inputs = batch_inputs.BatchInputs.find(
                    [str(attempt.inputs)], mask_files, own.dataset
                )
                alike = [path for path in inputs.paths if _is_like(path, like)]
                if not alike:
                    raise ValueError(
                        f"{attempt.inputs} holds no file with the same format as {like.name}. "
                        "Choose another folder."
                    )
                passed = [path for path in inputs.paths if path not in alike]
                inputs.paths = [
                    path for path in alike if attempt.only is None or path in attempt.only
                ]
                # The open file gets exactly the mask that is on screen.
                special = {
                    path: MaskOptions.read(own) for path in inputs.paths if path.samefile(like)
                }
                attempt.results.mkdir(exist_ok=True)
                folder = ResultFolder(attempt.results, inputs, own, attempt.overwrite)
                if own.sequence is not None:
                    marking = next(iter(special.values()), None) or MaskOptions.read(others)
                    return _as_sequence(folder, marking, progress), passed
                outcomes: list[Outcome] = []
                FolderRun(folder, MaskOptions.read(others), messages.error, special).run(
                    progress, outcomes.append
                )
                return outcomes, passed

        self.conflict_buttons.visible = False
        cancelled = "Cancelled. The files that are done are kept, and will be skipped next time."
        self._activity.start("Filling the folder", work, partial(self._report, attempt), cancelled)

    def _report(
        self, attempt: _Attempt, done: tuple[list[Outcome], list[Path]], seconds: float
    ) -> str:
        outcomes, passed = done
        blocked = frozenset(each.path for each in outcomes if each.is_in_the_way)
        outcomes = [each for each in outcomes if not each.is_in_the_way]
        lines = [tally(Counter(each.state for each in outcomes), attempt.results)]
        if blocked:
            self._blocked, self.conflict_buttons.visible = replace(attempt, only=blocked), True
            self.set_open(True)
            lines.append(messages.conflicting_results(len(blocked)))
        failures = [each.report.lines[0] for each in outcomes if each.state is State.FAILED]
        notes = dict.fromkeys(note for each in outcomes for note in each.report.notes)
        lines += [*failures, *notes][:MAX_REPORTED]
        if passed:
            lines.append(
                f"Files that have another format or are named as results were left out: "
                f"{len(passed):,}."
            )
        return "\n".join(lines)


def _as_sequence(folder: ResultFolder, marking: MaskOptions, progress: Progress) -> list[Outcome]:
    """Complete a folder as one stack. Its files succeed or fail together."""
    paths = folder.inputs.paths
    try:
        sequence = FileSequence.of(paths, marking.flags.sequence or "")
        report = complete_sequence(sequence, folder, marking, progress)
    except OutputExistsError:
        return [Outcome(path, State.FAILED, Report([]), is_in_the_way=True) for path in paths]
    return [Outcome(path, State.DONE, report) for path in paths]


def _is_like(path: Path, like: Path) -> bool:
    """Return whether a file has the format of the open file, and is not a saved result."""
    is_result = SUFFIX in path.name and SUFFIX not in like.name
    return formats.by_name(path)[0] == formats.by_name(like)[0] and not is_result
