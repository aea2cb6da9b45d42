import io

import pytest

from app.tabular.encoding import utf8_lines


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_log_saved_on_windows_gives_back_the_bytes_that_were_hashed(encoding):
    text = '{"checkpoint": "— name"}\n{"site": "Zürich"}\n'
    saved = io.BytesIO(text.replace("\n", "\r\n").encode(encoding))
    assert b"".join(utf8_lines(saved)) == text.encode()
