"""Nothing is lost, and nothing outside the folder is touched."""

import pytest

import spn
from spn.editor.folder import Conflict, Folder, examples
from spn.editor.runs import arguments
from spn.editor.service import Service
from spn.errors import UsageError

MERCURY = (
    "SPN M { place Up(tokens = 1); timedTransition T(inputs = [Up], outputs = [Up], delay = 4); }"
)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "models").mkdir()
    return Folder(tmp_path / "models")


def test_saving_replaces_only_the_version_that_was_opened(folder):
    path = folder.path / "a.net"
    path.write_bytes(b"place A\r\n")
    opened = folder.open("a.net")
    version = folder.save("a.net", opened.text + "place B\n", opened.version)
    assert path.read_bytes() == b"place A\r\nplace B\r\n" and version == folder.version("a.net")
    path.write_text("place Theirs\n")
    for stale in (version, None):
        with pytest.raises(Conflict) as conflict:
            folder.save("a.net", "place Mine\n", stale)
    assert path.read_text() == "place Theirs\n"
    folder.save("a.net", "place Mine\n", conflict.value.version)
    assert [(p.name, p.read_text()) for p in folder.path.iterdir()] == [("a.net", "place Mine\n")]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
def test_a_windows_file_keeps_its_letters_and_line_endings(folder, encoding):
    path, text = folder.path / "a.net", "// 5 €\r\nplace État\r\n"
    path.write_bytes(text.encode(encoding))
    opened = folder.open("a.net")
    folder.save("a.net", opened.text, opened.version)
    assert path.read_bytes() == text.encode()


def test_a_read_only_file_is_not_replaced(folder):
    version = folder.save("a.net", "place A", None)
    (folder.path / "a.net").chmod(0o444)
    with pytest.raises(UsageError, match="read-only"):
        folder.save("a.net", "place B", version)
    assert folder.version("a.net") == version


def test_the_page_can_pick_among_several_models_and_each_has_its_own_draft(folder):
    second = MERCURY.replace("SPN M", "SPN N").replace("Up", "Busy")
    (folder.path / "two.mry").write_text(f"{MERCURY}\n{second}")
    service = Service(folder)
    assert service.call("open", {"file": "two.mry"}) == {"models": ["M", "N"]}
    folder.keep_draft(service.open("two.mry", model="M")["name"], "place Edited", None, 1.0)
    assert "place Busy" in service.open("two.mry", model="N")["text"]
    assert service.open("two.mry", model="M")["text"] == "place Edited"


def test_a_draft_outlives_its_server_and_remembers_its_version(folder):
    version = folder.save("a.net", "place A", None)
    folder.keep_draft("a.net", "place A, B oops", version, 1.0)
    folder.keep_draft("untitled.net", "place New", None, 1.0)
    (folder.path / "a.net").write_text("place Theirs")
    later = Folder(folder.path)
    opened = later.open("a.net")
    assert (opened.text, opened.saved, opened.version) == (
        "place A, B oops",
        "place Theirs",
        version,
    )
    assert later.models() == {"a.net": True, "untitled.net": True}
    assert later.open("untitled.net").text == "place New" and later.new().name == "untitled-2.net"


@pytest.mark.parametrize("name, new", [("m.mry", "m.net"), ("m.net", "m-2.net")])
def test_another_tools_file_is_converted_and_never_overwritten(folder, name, new):
    (folder.path / name).write_text(MERCURY)
    opened = folder.open(name)
    assert (opened.name, opened.version) == (new, None)
    folder.save(opened.name, opened.text, None)
    assert spn.load(folder.path / new).events == spn.load(folder.path / name).events
    with pytest.raises(UsageError, match="another tool's"):
        folder.save(name, opened.text, folder.version(name))
    assert (folder.path / name).read_text() == MERCURY


def test_each_example_runs_once_it_is_saved(folder):
    (folder.path / "mm1.net").write_text("place Mine")
    for stem in examples():
        opened = folder.example(stem)
        folder.save(opened.name, opened.text, opened.version)
        assert spn.load(folder.path / opened.name).metrics
    assert (folder.path / "mm1.net").read_text() == "place Mine"


def test_names_that_lead_out_are_refused(folder, tmp_path):
    (outside := tmp_path / "outside.net").write_text("place Secret")
    (folder.path / "link.net").symlink_to(outside)
    (folder.path / ".trap.net.draft").symlink_to(outside)
    for name in (
        "../outside.net",
        "..\\outside.net",
        str(outside),
        "link.net",
        "trap.net",
        "..",
        "a\0.net",
    ):
        for attempt in (folder.open, lambda name: folder.keep_draft(name, "x", None, 0)):
            with pytest.raises(UsageError):
                attempt(name)
        with pytest.raises(UsageError):
            folder.save(name, "place Mine", None)
    with pytest.raises(UsageError, match=r"ends in \.net"):
        folder.save("script.py", "place Mine", None)
    assert outside.read_text() == "place Secret"
    assert sorted(p.name for p in folder.path.iterdir()) == [".trap.net.draft", "link.net"]


def test_fields_cannot_become_other_options():
    words = arguments(
        "sweep", "-m.net", {"n": "2"}, {"vary": "a=1,2; b=3", "seed": "--csv=x", "at": " "}
    )
    assert words == [
        "sweep",
        "./-m.net",
        "--set",
        "n=2",
        "--vary",
        "a=1,2",
        "--vary",
        "b=3",
        "--seed=--csv=x",
    ]
    with pytest.raises(UsageError):
        arguments("stationary", "m.net", {}, {"checkpoint": "../x"})
    with pytest.raises(UsageError):
        arguments("convert", "m.net", {}, {})


def test_a_sweep_overrides_the_field_of_what_it_varies():
    words = arguments("sweep", "a.net", {"a": "1", "b": "2"}, {"vary": "c=1,2; a=3,4"})
    assert words[2:] == ["--set", "b=2", "--vary", "c=1,2", "--vary", "a=3,4"]
