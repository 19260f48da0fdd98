import numpy as np
import pytest

from ecojax import landcover


@pytest.fixture(scope="session")
def scene(tmp_path_factory):
    pytest.importorskip("rasterio")
    return landcover.simulate_scene(tmp_path_factory.mktemp("scene"), size=200, points=40)


@pytest.fixture(scope="session")
def segments(scene):
    return landcover.segment(scene.image)


@pytest.fixture
def geotiff(tmp_path):
    """Writes bands to a file, by default with cells of 10 m in UTM zone 54N."""
    rasterio = pytest.importorskip("rasterio")

    def write(bands, name="image.tif", cell=10, corner=(500_000, 4_200_000), **options):
        bands = np.asarray(bands).reshape(-1, *np.shape(bands)[-2:])
        layout = dict(zip(("count", "height", "width"), bands.shape, strict=True))
        transform = rasterio.Affine(cell, 0, corner[0], 0, -cell, corner[1])
        options = {"crs": "EPSG:32654", "transform": transform, "driver": "GTiff"} | options
        with rasterio.open(tmp_path / name, "w", dtype=bands.dtype, **layout, **options) as file:
            file.write(bands)
        return tmp_path / name

    return write
