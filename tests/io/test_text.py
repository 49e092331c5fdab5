import pytest

from pymark.errors import PymarkError, PymarkWarning
from pymark.io.inp.lexer import Statement, split_statements
from pymark.io.tables import decoding as text_module
from pymark.io.tables.decoding import read_text
from pymark.limits import FILE_BYTES

TEXT = "ch,site\n0101,Rivière\n1100,Pré salé\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_unicode_and_line_ends(saved, encoding, line_end):
    assert read_text(saved(TEXT.replace("\n", line_end).encode(encoding))) == TEXT


@pytest.mark.parametrize(
    ("encoding", "site"),
    [
        ("cp1252", "São João"),
        ("cp1252", "Île de Ré"),
        ("cp1252", "Müritz"),
        ("mac_roman", "Pré de la Rivière"),
        ("cp850", "Müritz Süd"),
        ("cp1250", "Třeboň Łąka"),
        ("cp1251", "Новая Земля"),
        ("gbk", "鄱阳湖 洞庭湖 张家界"),
        ("cp932", "釧路湿原 ウトナイ湖"),
        ("cp949", "순천만 우포늪"),
    ],
)
def test_a_code_page_is_guessed_aloud(saved, encoding, site):
    text = f"ch,site\n0101,{site}\n"
    with pytest.warns(PymarkWarning, match=f"read as {encoding}.*`encoding`"):
        assert read_text(saved(text.encode(encoding))) == text
    assert read_text(saved(text.encode(encoding)), encoding) == text


def test_one_stray_byte_leaves_the_rest_as_utf8(saved):
    with pytest.warns(PymarkWarning, match="mix"):
        text = read_text(saved(TEXT.encode() + b"0011,For\xeat\n"))
    assert text == TEXT + "0011,Forêt\n"


@pytest.mark.parametrize(
    ("content", "encoding", "message"),
    [
        (b"a\n\xe9", "utf-8", "line 2.*not valid utf-8"),
        (b"a", "klingon", "Unknown encoding"),
        (b"%PDF\n\x01\x02", None, "not a text file"),
        (b"ch\n<<<<<<< HEAD\n01\n=======\n01\n>>>>>>> b\n", None, "line 2.*merge conflict"),
    ],
)
def test_refusals(saved, content, encoding, message):
    with pytest.raises(PymarkError, match=message):
        read_text(saved(content), encoding)


def test_missing_file_folder_and_size(saved, tmp_path, monkeypatch):
    path = saved(TEXT, "dipper.csv")
    with pytest.raises(PymarkError, match=r"Did you mean 'dipper\.csv'"):
        read_text(tmp_path / "diper.csv")
    with pytest.raises(PymarkError, match="is a folder"):
        read_text(tmp_path)
    monkeypatch.setattr(text_module, "FILE_BYTES", FILE_BYTES._replace(most=10))
    with pytest.raises(PymarkError, match="limit of 10"):
        read_text(path)


def test_statements_keep_their_lines():
    text = "/* a;\n b */ one 1; two\n2;;\n\n/**/three"
    assert split_statements(text, "f") == [
        Statement("one 1", 2),
        Statement("two\n2", 2),
        Statement("three", 5, ended=False),
    ]
