"""What an export says of each spot on each image, besides the values that are analysed."""

import numpy as np
import pandas as pd

from dige_compare.common.arrays import Floats, row_medians
from dige_compare.experiment.places import RAW_VOLUMES
from dige_compare.io.layouts.table import Table


def add_coordinate(table: Table, name: str, places: Floats) -> None:
    """Keep a coordinate that differs between images, and annotate each spot with its median."""
    found = np.where(np.isnan(table.values.to_numpy()), np.nan, places)
    medians = row_medians(found)
    medians = np.where(np.isnan(medians), row_medians(places), medians)
    table.by_image[name] = pd.DataFrame(places, table.values.index, table.values.columns)
    table.annotations[name] = ["" if np.isnan(x) else f"{x:.6g}" for x in medians.tolist()]
    table.remarks.append(f"{name!r} differs between the images. The tables give its median.")


def add_raw_volumes(table: Table, volumes: Floats) -> None:
    """Keep the volumes behind a table of ratios, since only they tell a strong spot from a faint one."""
    seen = np.where(volumes > 0, volumes, np.nan)
    table.by_image[RAW_VOLUMES] = pd.DataFrame(seen, table.values.index, table.values.columns)
