import bz2
import gzip
import lzma

import pytest

from parsolve.errors import InputError
from parsolve.io.readers import detect_format, read_matrix
from parsolve.io.text import read_text

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
TEXTS = {
    "toml": '# Größe\n[matrix]\nfile = "A.npz"\n[[Q]]\nlower = [\n1,\n2\n]\n',
    "mps": "* Größe\nNAME  T\nROWS\n N  COST\n L  R1\nCOLUMNS\n    X  R1  1\nENDATA\n",
    "matrix-market": "%%MatrixMarket matrix array real general\n% Größe\n1 1\n2\n",
    "text": "Größe\nn = 2\n1\n2\n",
}


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_every_saving_gives_the_same_text_and_format(saved, encoding, newline):
    for name, text in TEXTS.items():
        for pack in (bytes, gzip.compress, bz2.compress):
            path = saved(pack(text.replace("\n", newline).encode(encoding)))
            assert (read_text(path), detect_format(path)) == (text, name)


def test_xz_is_unpacked(saved):
    assert read_text(saved(lzma.compress(b"1\n", preset=0))) == "1\n"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not recognised"),
        (b"version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        (gzip.compress(b"\x93NUMPY\1\0", mtime=0), "unpack it"),
        (gzip.compress(b"1 2\n" * 99, mtime=0)[:-9], "cut short"),
        (TEXTS["mps"], "whole problem in MPS"),
    ],
)
def test_what_is_no_matrix_file_is_named(saved, content, cause):
    with pytest.raises(InputError, match=f"saved.dat: .*{cause}"):
        read_matrix(saved(content))


@pytest.mark.parametrize("reader", [read_text, read_matrix, detect_format])
def test_missing_file_and_folder(tmp_path, reader):
    with pytest.raises(InputError, match="absent: no such file"):
        reader(tmp_path / "absent")
    with pytest.raises(InputError, match="folder"):
        reader(tmp_path)
