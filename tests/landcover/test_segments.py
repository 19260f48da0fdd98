import importlib

import numpy as np
import pandas as pd
import pytest

from ecojax import EcojaxError, landcover
from ecojax.landcover.shared import features, images

rasterio = pytest.importorskip("rasterio")
skimage = pytest.importorskip("skimage")

segmenting = importlib.import_module("ecojax.landcover.segment")


def bands_of(path):
    with rasterio.open(path) as file:
        return file.read()


def test_the_four_sets_are_nested_and_of_the_published_sizes(segments):
    sets = list(segments.sets.values())
    assert list(map(len, sets)) == [4, 12, 19, 25]
    assert all(columns == sets[-1][: len(columns)] for columns in sets)
    assert np.isfinite(segments.table.to_numpy()).all()


@pytest.mark.parametrize("seed", range(4))
def test_features_match_scikit_image_one_segment_at_a_time(seed):
    rng = np.random.default_rng(seed)
    labels = skimage.measure.label(rng.integers(0, 3, (4, 5))).repeat(3, 0).repeat(2, 1)
    bands, grey = rng.gamma(2, size=(2, 12, 10)), rng.integers(0, 6, (12, 10))
    parts = features.describe(labels, bands, "ab", grey).values()
    table = pd.concat(map(pd.DataFrame, parts), axis=1)
    for region in skimage.measure.regionprops(labels):
        inside = labels == region.label
        angles = np.arange(4) * np.pi / 4
        counts = skimage.feature.graycomatrix(np.where(inside, grey, 6), [1], angles, 7, True)
        pooled = counts[:6, :6].sum(3, keepdims=True)
        texture = {
            "second_moment" if name == "ASM" else name: skimage.feature.graycoprops(pooled, name)
            for name in (
                "contrast",
                "dissimilarity",
                "homogeneity",
                "ASM",
                "entropy",
                "correlation",
            )
        }
        padded = np.pad(inside, 1)
        expected = {name: value.item() for name, value in texture.items()} | {
            "mean_a": bands[0, inside].mean(),
            "sd_b": bands[1, inside].std(),
            "ratio_a": bands[0, inside].sum() / bands[:, inside].sum(),
            "area": region.area,
            "perimeter": np.diff(padded, axis=0).sum() + np.diff(padded, axis=1).sum(),
            "length": np.sqrt(0.75 * region.axis_major_length**2 + 1),
            "width": np.sqrt(0.75 * region.axis_minor_length**2 + 1),
        }
        assert table.loc[region.label - 1, list(expected)].to_dict() == pytest.approx(expected)


@pytest.mark.parametrize("options", [{}, {"segmentation": "slic", "scale": 7}])
def test_segments_follow_the_true_patches_across_tiles(scene, monkeypatch, options):
    monkeypatch.setattr(segmenting, "TILE", 80)
    found, truth = landcover.segment(scene.image, **options), bands_of(scene.truth)[0]
    np.testing.assert_array_equal(found.labels == 0, truth == 0)
    np.testing.assert_array_equal(np.bincount(found.labels.ravel())[1:], found.table["area"])
    overlap = pd.crosstab(found.labels[truth > 0], truth[truth > 0]).to_numpy()
    assert overlap.max(1).sum() / overlap.sum() > 0.9
    assert len(overlap) < truth.size / 30


def test_units_files_and_the_marking_of_no_data_do_not_matter(scene, segments, geotiff):
    bands = bands_of(scene.image)
    empty = bands == 0
    filled = geotiff(np.where(empty, -9999, bands.astype(np.int16)), "filled.tif")
    for found in (
        landcover.segment(geotiff(np.where(empty, np.nan, bands / 1024))),
        landcover.segment([geotiff(b, f"b{i}.tif", nodata=0) for i, b in enumerate(bands)]),
        landcover.segment(filled, nodata=-9999),
    ):
        np.testing.assert_array_equal(found.labels, segments.labels)
        assert f"{empty[0].sum():,} cells" in found.notes[0]
    assert "give nodata=-9999" in repr(landcover.segment(filled))


def test_a_fourth_band_is_a_mask_only_if_it_looks_like_one(geotiff):
    bands = np.random.default_rng(0).integers(0, 256, (4, 20, 20), dtype=np.uint8)
    infrared = images.read_image(geotiff(bands))
    assert (len(infrared.names), infrared.valid.all()) == (4, True)
    bands[3] = 255 * (np.arange(20) >= 5)
    masked = images.read_image(geotiff(bands))
    assert (len(masked.names), masked.valid.sum()) == (3, 300)


def test_only_a_local_geotiff_is_opened(scene, tmp_path):
    pointer = tmp_path / "pointer.tif"
    pointer.write_text(
        '<VRTDataset rasterXSize="200" rasterYSize="200"><VRTRasterBand band="1"><SimpleSource>'
        f"<SourceFilename>{scene.image}</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"
    )
    (tmp_path / "short.tif").write_bytes(scene.image.read_bytes()[:3000])
    for source, message in {
        pointer: "pointer.tif: this is not a GeoTIFF",
        f"file://{scene.image}": "only local files",
        f"/vsisubfile/0,{scene.image}": "only local files",
        f"GTIFF_DIR:1:{scene.image}": "no such file",
        tmp_path / "short.tif": "damaged or cut short",
    }.items():
        with pytest.raises(EcojaxError, match=message):
            landcover.segment(source)


def test_files_beside_an_image_are_named_and_not_read(geotiff):
    path = geotiff(np.ones((8, 8), np.uint8))
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False), rasterio.open(path, "r+") as file:
        file.write_mask(np.eye(8, dtype=bool))
    image = images.read_image(path)
    assert image.valid.all()
    assert "image.tif.msk was not read" in image.notes[0]


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_unusable_images_name_the_cause(geotiff, monkeypatch):
    ones = np.ones((8, 8), np.uint8)
    plain = geotiff(ones)
    for source, message in (
        ([plain, geotiff(ones, "b.tif", crs="EPSG:32653")], "EPSG:32653.* but image.tif .*32654"),
        ([plain, geotiff(ones, "c.tif", cell=20)], "Resample"),
        (geotiff(ones, "d.tif", nodata=1), "no cell has data"),
        (geotiff(ones, "e.tif", transform=None, crs=None), "does not say where it lies"),
    ):
        with pytest.raises(EcojaxError, match=message):
            landcover.segment(source)
    monkeypatch.setattr(images, "MOST_CELLS", 63)
    with pytest.raises(EcojaxError, match="over the limit of 63 cells"):
        landcover.segment(plain)
