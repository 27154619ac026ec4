import hashlib
import io
import tarfile

import numpy as np
import pytest

from qem_nb.studies.data.images import features
from qem_nb.studies.data.images.sets import load_images, read_cifar10
from qem_nb.studies.data.sources import Source
from qem_nb.testing import refuses


@pytest.mark.parametrize(
    "name, shape, first_labels",
    [
        ("mnist", (70_000, 28, 28, 1), [5, 0, 4, 1, 9]),
        ("fashion-mnist", (70_000, 28, 28, 1), [9, 0, 0, 3, 0]),
        ("cifar-10", (15_000, 32, 32, 3), [6, 9, 9, 4, 1]),
        ("eurosat", (12_150, 64, 64, 3), [0] * 5),
    ],
)
def test_real_images(data, name, shape, first_labels):
    images = load_images(name)
    assert images.pixels.shape == shape and images.labels[:5].tolist() == first_labels
    assert ("subset" in images.description) == (name in ("cifar-10", "eurosat"))


def test_run_records_still_recognise_the_digits():
    digits = load_images("digits")
    assert (digits.description, digits.fingerprint) == ("digits (1,797 images)", "0b7e9c3202d7bcd2")


def test_the_subset_rule_on_an_official_layout(tmp_path):
    records = np.zeros((1200, 3073), np.uint8)
    records[:, 0] = np.arange(1200) >= 1100
    records[:, 1 + 1024 + 32 * 2 + 3] = 200  # green, row 2, column 3
    with tarfile.open(tmp_path / "cifar-10-binary.tar.gz", "w:gz") as archive:
        for name, part in [
            ("data_batch_2", records[600:]),
            ("data_batch_1", records[:600]),
            ("test_batch", records),
        ]:
            entry = tarfile.TarInfo(f"cifar-10-batches-bin/{name}.bin")
            entry.size = part.nbytes
            archive.addfile(entry, io.BytesIO(part.tobytes()))
    images = read_cifar10(tmp_path, subset=True)
    assert images.labels.tolist() == [0] * 1000 + [1] * 100 + [0] * 500 + [1] * 100
    assert images.official_test.sum() == 600 and np.argwhere(images.pixels[0]).tolist() == [[2, 3, 1]]


def test_a_subset_never_stands_in_for_the_whole(data):
    with refuses("whole of cifar-10", "15,000"):
        load_images("cifar-10", subset=False)


def test_downloads_are_checked_and_kept(server, monkeypatch):
    monkeypatch.delenv("QEM_DATA", raising=False)
    folder, address = server
    (folder / "file").write_bytes(b"damaged")
    source = Source(
        "demo",
        "images/demo",
        "",
        {"file": {"url": f"{address}/file", "checksum": "md5:" + hashlib.md5(b"whole").hexdigest()}},
    )
    with refuses("demo", "MD5"):
        source.fetch()
    assert source.status() == "not fetched"
    (folder / "file").write_bytes(b"whole")
    source.fetch()
    (folder / "file").unlink()
    assert (source.fetch() / "file").read_bytes() == b"whole"


def test_features_are_computed_once_for_each_view(monkeypatch):
    chunk_sizes = []

    def pixels_as_features(pixels):
        chunk_sizes.append(len(pixels))
        return pixels.reshape(len(pixels), -1)

    monkeypatch.setattr(features, "embed", pixels_as_features)
    digits = load_images("digits")
    first, again = features.cached_features(digits), features.cached_features(digits)
    assert sorted(chunk_sizes) == [797, 1000]
    assert (first == again).all() and (first == digits.pixels.reshape(1797, -1)).all()


def test_the_backbone_separates_classes(data):
    images = load_images("cifar-10")
    car, horse = 1, 7
    chosen = np.concatenate([np.flatnonzero(images.labels == label)[:6] for label in (car, horse)])
    embedded, labels = features.embed(images.pixels[chosen]), images.labels[chosen]
    most_similar = (np.corrcoef(embedded) - np.eye(12)).argmax(axis=1)
    assert embedded.shape == (12, 768) and (labels[most_similar] == labels).all()
