import pytest

from sparqlink import SparqlinkError
from sparqlink.formats.atomic import replace_atomically


def test_a_failed_write_leaves_the_old_file_and_no_draft(save, tmp_path):
    path = save("old")
    with pytest.raises(KeyboardInterrupt), replace_atomically(path) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


def test_a_replaced_file_keeps_its_permissions_and_links(save, tmp_path):
    (path := save("old")).chmod(0o640)
    (link := tmp_path / "link").symlink_to(path)
    with replace_atomically(link) as file:
        file.write(b"new")
    assert (path.read_text(), path.stat().st_mode & 0o777, link.is_symlink()) == ("new", 0o640, True)


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(SparqlinkError, match=r"cannot write .*nowhere"), replace_atomically(tmp_path / "nowhere/a"):
        pass
