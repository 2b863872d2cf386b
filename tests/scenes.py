"""Rasters made by code, and reading results back."""

import zipfile
from pathlib import Path

import geopandas
import numpy as np
import rasterio
import rasterio.shutil
import rasterio.warp
from affine import Affine
from rasterio.features import rasterize

CRS = "EPSG:32633"


def north_up(size=0.5, x=500_000, y=5_000_000):
    return Affine(size, 0, x, 0, -size, y)


TRANSFORM = north_up()


def write(
    path,
    values,
    transform=TRANSFORM,
    crs=CRS,
    driver="GTiff",
    creation=None,
    nodata=None,
    **properties,
):
    values = np.asarray(values)
    values = values[None] if values.ndim == 2 else values
    count, height, width = values.shape
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with rasterio.open(
        path,
        "w",
        driver,
        width,
        height,
        count,
        crs,
        transform,
        values.dtype,
        nodata,
        **(creation or {}),
    ) as dst:
        for name, value in properties.items():
            setattr(dst, name, value)
        dst.write(values)
    return Path(path)


def read(path, bands=1):
    with rasterio.open(path) as src:
        return src.read(bands)


def pair(height=96, width=120, seed=0):
    """Dark noise, the same with bright rectangles and corners, and the mask of those."""
    rng = np.random.default_rng(seed)
    pre = rng.integers(10, 70, (3, height, width), np.uint8)
    truth = np.zeros((height, width), bool)
    for _ in range(height * width // 1500 + 1):
        row, col = rng.integers(height), rng.integers(width)
        truth[row : row + rng.integers(8, 20), col : col + rng.integers(8, 20)] = True
    truth[0, 0] = truth[-1, -1] = True
    return pre, np.where(truth, pre + 180, pre), truth


def write_pair(height=96, width=120, **options):
    """pre.tif and post.tif in the working folder. Returns the truth."""
    pre, post, truth = pair(height, width)
    write("pre.tif", pre, **options)
    write("post.tif", post, **options)
    return truth


def warped(source, path, crs, resolution=None):
    with rasterio.open(source) as src:
        transform, width, height = rasterio.warp.calculate_default_transform(
            src.crs, crs, src.width, src.height, *src.bounds, resolution=resolution
        )
        values = np.zeros((src.count, height, width), src.dtypes[0])
        rasterio.warp.reproject(
            src.read(), values, src.transform, src_crs=src.crs, dst_transform=transform,
            dst_crs=crs, dst_nodata=0, resampling=rasterio.enums.Resampling.bilinear,
        )  # fmt: skip
    return write(path, values, transform, crs, nodata=0)


def polygons(result):
    return geopandas.read_file(result.polygons, layer="changes")


def rasterised(frame, shape, transform=TRANSFORM):
    """How many polygons cover each pixel."""
    if frame.empty:
        return np.zeros(shape, np.uint8)
    return rasterize(
        frame.geometry, shape, transform=transform, merge_alg=rasterio.enums.MergeAlg.add
    )


def f1(first, second):
    first, second = first == 1, second == 1
    return 2 * (first & second).sum() / (first.sum() + second.sum())


def cut_into_sheets(folder, values, size, year, overlap=0, **options):
    for top in range(0, values.shape[1], size):
        for left in range(0, values.shape[2], size):
            write(
                f"{folder}/dop_{top // size}_{left // size}_{year}.tif",
                values[:, top : top + size + overlap, left : left + size + overlap],
                north_up(0.5, TRANSFORM.c + left / 2, TRANSFORM.f - top / 2),
                **options,
            )


def visible_files(folder):
    return sorted(p.name for p in Path(folder).glob("*") if not p.name.startswith("."))


def contents(folder="."):
    """Every file under `folder` with its bytes."""
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def virtual(path, source):
    """A VRT of `source`."""
    rasterio.shutil.copy(source, path, driver="VRT")
    return Path(path)


def zipped(path, *files):
    """Moves `files` into a zip."""
    with zipfile.ZipFile(path, "w") as archive:
        for file in files:
            archive.write(file)
            Path(file).unlink()
    return Path(path)


def manifest(*rows, path="sheets.csv"):
    lines = ["pre,post,name", *(",".join(map(str, row)) for row in rows)]
    Path(path).write_text("\n".join(lines), "utf-8")
    return path
