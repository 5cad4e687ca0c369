"""What every dock shares: its viewer, a runner, a status line, and tidy closing."""

from __future__ import annotations

import contextlib
import weakref
from collections.abc import Callable, Iterator
from typing import Any, Literal

from qtpy.QtCore import QEvent, QSize, Qt, QTimer
from qtpy.QtWidgets import (
    QComboBox,
    QDockWidget,
    QFormLayout,
    QFrame,
    QHBoxLayout,
    QLabel,
    QMainWindow,
    QProgressBar,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QTabBar,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from ..._picture.notes import note_of
from .option_names import field_named
from .runner import Runner, is_compiling, when_destroyed
from .snapshot_label import label_snapshots
from .window import guard_removals, refit_view

PLUGIN = "napari-reacdiff"
_COMPILING = "Compiling, which happens only once..."

Tone = Literal["plain", "good", "warning", "error"]
_TONES = {"good": "46, 160, 67", "warning": "227, 160, 8", "error": "229, 72, 77"}
Subscriptions = list[tuple[Any, weakref.WeakMethod[Any]]]


class _Label(QLabel):
    """A form's layout can keep a label at the height that an earlier text needed."""

    def setText(self, text: str | None) -> None:
        if text != self.text():
            super().setText(text)
            self._claim_height()

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        self._claim_height()

    def _claim_height(self) -> None:
        # Before it is laid out, a label is so narrow that its height would enlarge the window.
        if self.isVisible() and self.width() > 120:
            self.setMinimumHeight(0)
            self.setMinimumHeight(max(0, self.heightForWidth(self.width())))


def plain_label(text: str = "") -> QLabel:
    """Return a label that wraps, and never reads users' text as markup."""
    label = _Label(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    policy = QSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    policy.setHeightForWidth(True)
    label.setSizePolicy(policy)
    return label


def set_tone(label: QLabel, tone: Tone) -> None:
    """Set a label off by a bar and a tint, which read in the light theme and the dark."""
    colour = _TONES.get(tone)
    look = f"border-left: 3px solid rgb({colour}); background: rgba({colour}, 40); padding: 3px;"
    # Even the same sheet would be applied anew, and a busy dock says the same many times a second.
    if label.styleSheet() != (sheet := f"QLabel {{ {look} }}" if colour else ""):
        label.setStyleSheet(sheet)


def tipped(widget: Any, tip: str) -> Any:
    # Qt wraps a tooltip only if it is rich text.
    widget.setToolTip(f"<p>{tip}</p>")
    return widget


def narrow(box: QComboBox) -> Any:
    """Keep a long entry from widening the dock."""
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setMinimumContentsLength(6)
    return box


def combo(tip: str, *items: str) -> QComboBox:
    box = tipped(narrow(QComboBox()), tip)
    box.addItems(items)
    return box


def row(*widgets: QWidget) -> QWidget:
    holder = QWidget()
    layout = QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(widget)
    return holder


def form_layout(parent: QWidget) -> QFormLayout:
    layout = QFormLayout(parent)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    return layout


def tool(text: str, tip: str) -> QToolButton:
    """Return a small, flat button."""
    button = tipped(QToolButton(), tip)
    button.setText(text)
    return button


class _Button(QPushButton):
    def minimumSizeHint(self) -> QSize:
        """As narrow as its text allows, so that a row of buttons does not widen the dock."""
        width = self.fontMetrics().horizontalAdvance(self.text()) + 10
        return QSize(width, super().minimumSizeHint().height())


class Dock(QWidget):
    def __init__(self, viewer: Any) -> None:
        super().__init__()
        # napari's proxy would hide the identity of layers.
        self.viewer = getattr(viewer, "__wrapped__", viewer)
        guard_removals(self.viewer)
        label_snapshots(self.viewer)
        self._placed, self._place = False, self.timer(self.take_place)
        self._subscriptions: Subscriptions = []
        self._asleep = False
        self.message = plain_label()
        self.progress_bar = QProgressBar()
        self.cancel_button = self.button("Cancel", "Stop, and add nothing.", self.cancel)
        self._busy_row = row(self.progress_bar, self.cancel_button)
        self._busy_row.hide()
        self.runner = Runner(self)
        self.runner.failed.connect(self.show_error)
        self.runner.progressed.connect(self._show_progress)
        self.runner.busy_changed.connect(self._show_busy)
        subscriptions = self._subscriptions
        when_destroyed(self, lambda: _disconnect(subscriptions))

    def lay_out(self, form: QWidget, *pinned: QWidget) -> None:
        """Put a form that scrolls above the buttons and the status, which stay in view."""
        self.scroll_area = QScrollArea()
        self.scroll_area.setWidget(form)
        self.scroll_area.setWidgetResizable(True)
        self.scroll_area.setFrameShape(QFrame.Shape.NoFrame)
        self.scroll_area.setMinimumWidth(260)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(6, 4, 6, 4)
        for widget in (self.scroll_area, *pinned, self._busy_row, self.message):
            layout.addWidget(widget, int(widget is self.scroll_area))

    def sizeHint(self) -> QSize:
        return QSize(300, 420)

    def button(self, text: str, tip: str, action: Callable[[], object]) -> QPushButton:
        def act() -> None:
            with self.reporting():
                action()

        made = tipped(_Button(text), tip)
        made.clicked.connect(act)
        return made

    def timer(self, action: Callable[[], object]) -> QTimer:
        """Return a timer that fires once each time it is started, and dies with the dock."""
        made = QTimer(self)
        made.setSingleShot(True)
        made.timeout.connect(action)
        return made

    def listen(self, emitter: Any, callback: Callable[..., Any]) -> None:
        """Connect a method to a napari event for as long as the dock is open."""
        self._subscriptions.append((emitter, weakref.WeakMethod(callback)))
        emitter.connect(callback)

    def stop_listening(self, part: QWidget) -> None:
        """Disconnect a part of the form, and all in it, before it is deleted."""
        for entry in list(self._subscriptions):
            owner = getattr(entry[1](), "__self__", None)
            if isinstance(owner, QWidget) and part.isAncestorOf(owner):
                _disconnect([entry])
                self._subscriptions.remove(entry)

    def say(self, text: str, tone: Tone = "plain") -> None:
        self.message.setText(text)
        set_tone(self.message, tone)

    def name_option(self, option: str, value: str) -> str:
        """Say where in this dock one of Python's arguments is set."""
        return field_named(option, value)

    def cautioning(self, caution: str) -> str:
        return f"Caution: {note_of(caution).worded(self.name_option)}."

    def show_error(self, error: BaseException) -> None:
        words = " ".join(note_of(error).worded(self.name_option).split())
        if isinstance(error, OSError):
            words = str(error)
        if isinstance(error, MemoryError):
            words = "there is not enough memory; crop the layer, or open it lazily"
        self.say(f"Error: {words.rstrip('.')}.", "error")

    @contextlib.contextmanager
    def reporting(self) -> Iterator[None]:
        """Turn an error into a sentence, and leave the form usable."""
        try:
            yield
        except Exception as error:
            self.show_error(error)

    def cancel(self) -> None:
        if self.runner.busy:
            self.runner.cancel()
            self.say("Cancelled.")

    def _show_busy(self, busy: bool) -> None:
        self._busy_row.setVisible(busy)
        self.progress_bar.setValue(0)

    def _show_progress(self, share: float) -> None:
        self.progress_bar.setValue(round(100 * share))
        self.mention_compiling()

    def mention_compiling(self) -> None:
        if is_compiling():
            self.say(_COMPILING)
        elif self.message.text() == _COMPILING:
            self.say("Running...")

    def open_beside(self, title: str) -> Any:
        """Bring another of our docks to the front, and return it. It needs a window."""
        if not hasattr(self.viewer, "window"):
            return None
        holder, widget = self.viewer.window.add_plugin_dock_widget(PLUGIN, title)
        holder.show()
        holder.raise_()
        return widget

    def take_place(self) -> None:
        """Join our other docks as a tab. Stacked, none would have room."""
        holder, window = self.parentWidget(), self.window()
        if not isinstance(window, QMainWindow) or not isinstance(holder, QDockWidget):
            return
        for other in window.findChildren(Dock):
            beside = other.parentWidget()
            if other is self or not other.isVisible() or not isinstance(beside, QDockWidget):
                continue
            if (
                window.dockWidgetArea(beside) == window.dockWidgetArea(holder)
                and not beside.isFloating()
            ):
                window.tabifyDockWidget(beside, holder)
                holder.raise_()
                _show_whole_titles(window, holder, beside)
                return
        self.timer(self._take_width).start(20)

    def _take_width(self) -> None:
        """Qt gives a first dock up to a third of the window."""
        if isinstance(window := self.window(), QMainWindow) and self.parentWidget():
            width, across = self.sizeHint().width(), Qt.Orientation.Horizontal
            window.resizeDocks([self.parentWidget()], [width], across)
            self.timer(lambda: refit_view(self.viewer, unless_zoomed=True)).start(30)

    def shut_down(self) -> None:
        """Stop working and listening. Subclasses remove what they show for the moment."""
        for runner in self.findChildren(Runner):
            runner.cancel()
        for timer in self.findChildren(QTimer):
            timer.stop()
        _disconnect(self._subscriptions)
        self._asleep = True

    def wake_up(self) -> None:
        """Listen again. Subclasses catch up with the viewer."""
        self._asleep = False
        for emitter, callback in self._subscriptions:
            if (method := callback()) is not None:
                emitter.connect(method)

    def event(self, event: Any) -> bool:
        kind = event.type()
        # napari closes a dock by taking its widget out of it.
        removed = kind == QEvent.Type.ParentChange and self.parent() is None
        if kind == QEvent.Type.Close or removed:
            self.shut_down()
        elif kind == QEvent.Type.Show and self._asleep:
            self.wake_up()
        if kind == QEvent.Type.Show and isinstance(holder := self.parentWidget(), QDockWidget):
            _shorten_title(holder)
        if kind == QEvent.Type.Show and not self._placed:
            self._placed = True
            self._place.start(0)
        return super().event(event)


def _shorten_title(holder: QDockWidget) -> None:
    """The plugin's name would push a long title out of its bar."""
    holder.setWindowTitle(holder.windowTitle().removesuffix(f" ({PLUGIN})"))
    for label in bar.findChildren(QLabel) if (bar := holder.titleBarWidget()) else ():
        label.setText(label.text().removesuffix(f" ({PLUGIN})"))


def _show_whole_titles(window: QMainWindow, *holders: QDockWidget) -> None:
    """Qt would shorten every tab to a letter or two, so they scroll instead."""
    titles = {holder.windowTitle() for holder in holders}
    for bar in window.findChildren(QTabBar):
        if titles & {bar.tabText(number) for number in range(bar.count())}:
            bar.setElideMode(Qt.TextElideMode.ElideNone)
            bar.setUsesScrollButtons(True)


def _disconnect(subscriptions: Subscriptions) -> None:
    for emitter, callback in subscriptions:
        # Given None, napari would disconnect everybody.
        if (method := callback()) is not None:
            emitter.disconnect(method)


def add_quietly(viewer: Any, layer: Any, above: Any = None) -> Any:
    """Add a layer, on top or just above another, with the selection and the view as they were."""
    dims, selection = viewer.dims, viewer.layers.selection
    point, order, selected = dims.point, dims.order, list(selection)
    viewer.layers.insert(
        len(viewer.layers) if above is None else viewer.layers.index(above) + 1, layer
    )
    added = dims.ndim - len(point)
    if added >= 0:
        dims.order = (*range(added), *(axis + added for axis in order))
        dims.point = (*(span.stop for span in dims.range[:added]), *point)
    if selected:
        selection.clear()
        selection.update(selected)
    return layer
