"A user's folder or .npz file is a data set."

import shutil

import numpy as np
import pytest
from PIL import Image

from qem_nb import QemWarning
from qem_nb.studies.bayesian_readout.design import Arm, Training
from qem_nb.studies.bayesian_readout.training import TRAINING
from qem_nb.studies.data.fingerprints import image_data
from qem_nb.studies.data.images import own
from qem_nb.studies.data.images.sets import load_images
from qem_nb.studies.lab.executor import run_units
from qem_nb.studies.lab.records import Unit
from qem_nb.testing import refuses

PIXELS = np.random.default_rng(0).integers(256, size=(12, 6, 6, 3), dtype=np.uint8)
LABELS = np.repeat([0, 1], 6)


def write_folder(folder, pixels=PIXELS, labels=LABELS):
    for number, (picture, label) in enumerate(zip(pixels, labels)):
        (folder / f"class{label}").mkdir(parents=True, exist_ok=True)
        Image.fromarray(picture).save(folder / f"class{label}/{number:02}.PNG")
    return folder


@pytest.mark.parametrize(
    "arrays",
    [
        {"images": PIXELS, "labels": 7 * LABELS - 3.0},
        {"X": PIXELS.transpose(0, 3, 1, 2) / 255, "y": np.array(["a", "b"])[LABELS]},
        {"x_train": PIXELS[:8], "y_train": LABELS[:8], "x_test": PIXELS[8:], "y_test": LABELS[8:]},
        {
            "trainX": PIXELS[:8],
            "trainY": LABELS[:8],
            "testing_images": PIXELS[8:],
            "testing_labels": LABELS[8:],
        },
        {"train_images": PIXELS / 50 - 2, "train_labels": LABELS[:, None]},
        {"images": PIXELS.astype(np.uint16) * 257, "labels": LABELS == 1},
    ],
)
def test_every_layout_gives_the_same_set(tmp_path, arrays):
    np.savez_compressed(tmp_path / "set.npz", **arrays)
    images = load_images(str(tmp_path / "set.npz"))
    assert np.array_equal(images.pixels, PIXELS) and np.array_equal(images.labels, LABELS)
    assert images.fingerprint == load_images(write_folder(tmp_path / "pets")).fingerprint
    assert all(set(images.labels[part]) == {0, 1} for part in images.split())


def test_train_and_test_folders_are_not_classes_and_clutter_is_skipped(tmp_path):
    write_folder(tmp_path / "train")
    write_folder(tmp_path / "test", PIXELS[:2], [1, 1])
    write_folder(tmp_path / "train/class0/.ipynb_checkpoints")
    (tmp_path / "train/class0/notes.txt").write_text("no picture")
    (tmp_path / "train/class0/._00.png").write_text("from a Mac")
    images = load_images(tmp_path)
    assert np.bincount(images.labels).tolist() == [6, 8] and images.labels[images.official_test].tolist() == [
        1,
        1,
    ]


def test_odd_pictures_are_read_as_they_are_displayed(tmp_path):
    write_folder(tmp_path, PIXELS[..., 0])
    assert load_images(tmp_path).pixels.shape == (12, 6, 6, 1)
    Image.fromarray(PIXELS[0, ..., 0].astype(np.uint16) * 257).save(tmp_path / "class0/00.PNG")
    Image.new("RGBA", (6, 6), (0, 0, 0, 0)).save(tmp_path / "class0/01.PNG")
    upside_down = Image.Exif()
    upside_down[0x0112] = 3
    Image.fromarray(PIXELS[2, ::-1, ::-1]).save(tmp_path / "class0/02.PNG", exif=upside_down)
    Image.new("RGB", (300, 20), "red").save(tmp_path / "class0/03.PNG")
    with pytest.warns(QemWarning, match="1 of 12 images are resized to 6 × 6"):
        deep, clear, turned, wide = load_images(tmp_path).pixels[:4]
    assert np.array_equal(deep[..., 1], PIXELS[0, ..., 0]) and np.array_equal(turned, PIXELS[2])
    assert (clear == 255).all() and (wide == [255, 0, 0]).all()


@pytest.mark.parametrize(
    "arrays, cause",
    [
        ({"images": PIXELS, "labels": LABELS.astype(object)}, "no Python objects"),
        ({"arr_0": PIXELS, "arr_1": LABELS}, "arr_0"),
        ({"x_train": PIXELS, "y_train": LABELS, "x_test": PIXELS}, "x_test"),
        ({"x_train": PIXELS, "y_train": LABELS, "x_more": PIXELS, "y_more": LABELS}, "x_more"),
        ({"x": PIXELS.reshape(12, -1), "y": LABELS}, "QNNClassifier"),
        ({"x": PIXELS * np.nan, "y": LABELS}, "NaN"),
        ({"x": PIXELS, "y": np.eye(2)[LABELS]}, "one label for each"),
        ({"x": PIXELS, "y": LABELS + 0.5}, "whole numbers"),
        ({"x": PIXELS, "y": 0 * LABELS}, "two or more classes"),
        ({"x": PIXELS[1:], "y": LABELS[1:]}, "found 5 of 0"),
    ],
)
def test_a_bad_archive_is_refused_by_name(tmp_path, arrays, cause):
    np.savez(tmp_path / "set.npz", **arrays)
    with refuses("set.npz", cause):
        load_images(tmp_path / "set.npz")


def test_other_faults_are_named(tmp_path, monkeypatch):
    with refuses("Did you mean 'cifar-10'", "Nor is there a folder"):
        image_data("cifar10")
    with refuses("subfolder of pictures for each class"):
        load_images(tmp_path)
    cut = write_folder(tmp_path) / "class1/07.PNG"
    cut.write_bytes(cut.read_bytes()[:60])
    with refuses("07.PNG"):
        load_images(tmp_path)
    with refuses("Expected an .npz file"):
        load_images(cut)
    np.savez_compressed(tmp_path / "large.npz", x=0 * PIXELS, y=LABELS)
    monkeypatch.setattr(own, "MAX_IMAGE_BYTES", 1000)
    with refuses("Too many bytes"):
        load_images(tmp_path / "large.npz")


def test_a_run_trains_on_the_file_as_it_is_now(tmp_path):
    file = tmp_path / "stripes.npz"
    labels = np.arange(80) % 2
    config = Training(str(file), True, "cnn", 1, 12, Arm(), "probabilities", 16, 0.03, 0.1, qubits=2)

    def accuracy(red):
        images = np.zeros((80, 6, 9, 3), np.uint8)  # oblong, and green and blue never vary
        images[..., 0] = red[:, None, None]
        np.savez(file, images=images, labels=labels)
        with pytest.warns(QemWarning, match="resized"):
            (record,) = run_units([Unit(TRAINING, config, 0)], tmp_path)
        assert list(record["data"]) == ["your stripes.npz (80 images)"]
        return record["result"]["accuracy"]

    assert accuracy(200 * labels) == 100
    assert accuracy(0 * labels) < 90


@pytest.mark.parametrize(
    "train, test",
    [
        ("Training/{}", "Testing/{}"),
        ("pets/seg_train/seg_train/{}", "pets/seg_test/seg_test/{}"),
        ("{}/train", "{}/Test set"),
    ],
)
def test_parts_under_other_names_are_not_classes_in_a_folder_or_a_zip(tmp_path, train, test):
    for number in range(18):
        folder = tmp_path / "set" / (train if number < 12 else test).format(["cat", "dog", "fox"][number % 3])
        folder.mkdir(parents=True, exist_ok=True)
        Image.new("L", (4, 4), number % 3).save(folder / f"{number}.png")
    for source in (tmp_path / "set", shutil.make_archive(tmp_path / "packed", "zip", tmp_path / "set")):
        images = load_images(source)
        assert (images.pixels[:, 0, 0, 0] == images.labels).all() and images.official_test.sum() == 6


@pytest.mark.parametrize("suffix, bits", [("tiff", 12), ("png", 12), ("png", 10), ("pgm", 16), ("pgm", 12)])
def test_deep_pictures_keep_their_grey_levels(tmp_path, suffix, bits):
    ramp = np.arange(256).reshape(16, 16)
    for number in range(12):
        (tmp_path / f"class{number // 6}").mkdir(exist_ok=True)
        values = np.round(ramp // (1 + number) / 255 * (2**bits - 1)).astype(np.uint16)
        Image.fromarray(values).save(tmp_path / f"class{number // 6}/{number:02}.{suffix}")
    assert np.array_equal(
        load_images(tmp_path).pixels[..., 0], [ramp // (1 + number) for number in range(12)]
    )


@pytest.mark.parametrize(
    "name, cause",
    [("stray.png", "outside any"), ("class0/scan.dcm", "Convert"), ("class0/film.gif", "one frame")],
)
def test_no_picture_is_left_out_in_silence(tmp_path, name, cause):
    first, second = map(Image.fromarray, PIXELS[:2])
    first.save(write_folder(tmp_path) / name, "GIF", save_all=True, append_images=[second])
    with refuses(name, cause):
        load_images(tmp_path)
