"""Tables of points and shifts, as people and spreadsheets save them."""

import pytest

from napari_reacdiff._io.tables import read_columns


@pytest.mark.parametrize(
    "text",
    [
        "frame,y,x\n0,1.5,2\n1,3,4\n",
        "X, Y, Frame, note\n4,3,1,b\n2,1.5,0,a\n\n",
        "sep=;\r\nIndex;Axis-1;Axis-0;\r\n0;2;1,5;\r\n;;;\r\n1;4;3;\r\n",
        "\ufeffframe\tmeasured\tfit a\tfit b\n0\t9\t1.5\t2\n1\t9\t3\t4",
    ],
)
def test_columns_are_read_by_name(tmp_path, text):
    (path := tmp_path / "t.csv").write_text(text, "utf-8")
    assert read_columns(path) == [[1.5, 2], [3, 4]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "a row of names"),
        ("1,2\n3,4", "a row of names"),
        ("frame,y,x\n0,1,2\nTotal,1,2", "line 3 .* 'Total' under 'frame'"),
        ("y,x\n1", "line 2 .* under 'x'"),
    ],
)
def test_what_is_no_number_is_named(tmp_path, text, words):
    (path := tmp_path / "t.csv").write_text(text, "utf-8")
    with pytest.raises(ValueError, match=words):
        read_columns(path)
