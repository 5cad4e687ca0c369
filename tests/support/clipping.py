"""Finding text that a widget has no room for."""

from qtpy.QtWidgets import (
    QAbstractButton,
    QComboBox,
    QHeaderView,
    QLabel,
    QLineEdit,
    QPushButton,
    QScrollArea,
    QStyle,
    QStyleOptionComboBox,
    QWidget,
)


def _shortfall(part):
    """Return a widget's text, and by how many pixels it is too small for that."""
    wide = part.fontMetrics().horizontalAdvance
    if isinstance(part, QPushButton):
        return part.text(), wide(part.text()) + 4 - part.width()
    if isinstance(part, QAbstractButton) and part.text():
        return part.text(), part.sizeHint().width() - 4 - part.width()
    if isinstance(part, QLabel) and part.text() and part.wordWrap():
        return part.text(), part.heightForWidth(part.width()) - part.height()
    if isinstance(part, QLabel) and part.text():
        return part.text(), wide(part.text()) - part.width()
    if isinstance(part, QComboBox):
        part.initStyleOption(option := QStyleOptionComboBox())
        control, field = QStyle.ComplexControl.CC_ComboBox, QStyle.SubControl.SC_ComboBoxEditField
        room = part.style().subControlRect(control, option, field, part).width()
        return part.currentText(), wide(part.currentText()) - room
    if isinstance(part, QLineEdit):
        text = part.text() or part.placeholderText()
        return text, wide(text) + 8 - part.width()
    if isinstance(part, QHeaderView):
        shown = [n for n in range(part.count()) if not part.isSectionHidden(n)]
        return "a header", max(
            (part.sectionSizeHint(n) - part.sectionSize(n) for n in shown), default=0
        )
    return "", 0


def _is_folded(part):
    return part is not None and (not part.maximumHeight() or _is_folded(part.parentWidget()))


def clipped(dock):
    """Return the texts that are cut off in a dock or its title bar. Scrolling down is no fault."""
    found = []
    for part in dock.parentWidget().findChildren(QWidget):
        if part.isVisible() and not _is_folded(part):
            text, short = _shortfall(part)
            if text and (short > 0 or not part.parentWidget().rect().contains(part.geometry())):
                found.append(text)
            if isinstance(part, QScrollArea) and part.horizontalScrollBar().maximum():
                found.append("it scrolls sideways")
    return found
