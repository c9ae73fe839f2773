from unittest import mock

import pytest

from spn.errors import ModelError
from spn.formats import load, parse
from spn.language import limits
from spn.language.grammars import parser_of, tables_of
from spn.language.text import read_text

TEXT = "net m // “Manutenção”\nplace Peça = 1\ntransition T: Peça –> after det(2 × 3)\n"


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_any_encoding_and_line_ending(tmp_path, encoding, ending):
    path = tmp_path / "m.net"
    path.write_bytes(TEXT.replace("\n", ending).encode(encoding))
    assert read_text(path) == TEXT
    assert load(path) == parse("net m place Peça = 1 transition T: Peça -> after det(6)")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "binary file"),
        (b"PK\x03\x04\x14\0\x06\0\x08\0", "zip archive"),
        (TEXT.encode("utf-16")[:-1], "cut short"),
        (b" " * 1001, "larger than the limit"),
    ],
)
def test_what_is_not_text(tmp_path, monkeypatch, content, words):
    monkeypatch.setattr(limits, "FILE_BYTES", 1000)
    (tmp_path / "m.net").write_bytes(content)
    with pytest.raises(ModelError, match=words):
        read_text(tmp_path / "m.net")


def test_what_is_not_a_file(tmp_path):
    (tmp_path / "duplex.net").touch()
    with pytest.raises(ModelError, match=r"no such file\n.*Did you mean 'duplex.net'"):
        read_text(tmp_path / "duplx.net")
    with pytest.raises(ModelError, match="directory"):
        read_text(tmp_path)


@pytest.mark.parametrize("damage", [None, b"", b"not a table"])
def test_the_parser_is_the_same_from_kept_tables_and_mends_them(damage, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.pycache_prefix", str(tmp_path))
    expected = parser_of("imported", start="formula").parse("1 + 2")
    (kept,) = [path for path in tmp_path.rglob("*") if path.is_file()]
    if damage is not None:
        kept.write_bytes(damage)
    assert parser_of("imported", start="formula").parse("1 + 2") == expected
    assert kept.stat().st_size > 1000


@pytest.mark.parametrize("damage", [lambda _: b"", lambda x: x[:-9], lambda x: x[:99] + x[100:]])
def test_damaged_tables_of_the_language_are_made_again(damage, tmp_path, monkeypatch):
    tables = tables_of("net", "block")
    monkeypatch.setattr("sys.pycache_prefix", str(tmp_path))
    monkeypatch.setattr("spn.language.lalr.tables_of", make := mock.Mock(return_value=tables))
    assert tables_of("net", "block") == tables_of("net", "block") == tables
    assert make.call_count == 1
    (kept,) = [path for path in tmp_path.rglob("*") if path.is_file()]
    kept.write_bytes(damage(kept.read_bytes()))
    assert tables_of("net", "block") == tables
    assert make.call_count == 2


def test_the_parser_needs_no_place_for_its_tables(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr("sys.pycache_prefix", str(tmp_path / "file"))
    assert parser_of("imported", start="formula").parse("1 + 2").children
    assert "place" in tables_of("net", "block")[-1]
