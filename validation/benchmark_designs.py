"""The experiments that the benchmark times: a tenth of the spots change, and 30% of the values are gaps."""

from typing import Any

import numpy as np
import pandas as pd

import dige_compare as dc

Design = tuple[pd.DataFrame, dict[str, Any]]  # a sample sheet, and the options that go with it


def groups(count: int, each: int) -> Design:
    names = ["control", *(f"treated {x}" for x in range(1, count))]
    return pd.DataFrame({"group": np.repeat(names, each)}), {}


def pairs(count: int) -> Design:
    return groups(2, count)[0].assign(subject=np.tile(np.arange(count), 2)), {}


def course(subjects: int, visits: int) -> Design:
    subject, visit = np.divmod(np.arange(subjects * visits), visits)
    sheet = groups(2, subjects * visits // 2)[0].assign(subject=subject, time=visit)
    return sheet.assign(time="day " + sheet["time"].astype(str)), {"formula": "~ group * time"}


def tanks(count: int, each: int) -> Design:
    return groups(2, count * each // 2)[0].assign(tank=np.arange(count).repeat(each)), {}


def dige(gels: int) -> Design:
    names = np.tile(["control", "treated", "standard"], gels)
    return pd.DataFrame({"group": names, "gel": np.arange(gels).repeat(3)}), {}


USUAL = groups(2, 6)
DESIGNS = {
    "60 gels": groups(2, 30),
    "30 pairs": pairs(30),
    "10 groups of 3": groups(10, 3),
    "8 subjects at 4 visits": course(8, 4),
    "20 subjects at 6 visits": course(20, 6),
    "100 pairs": pairs(100),
    "8 tanks of 4": tanks(8, 4),
    "12 DIGE gels": dige(12),
    "600 images": groups(2, 300),
}


def experiment(design: Design, spots: int, seed: int) -> dc.Experiment:
    """Subjects, tanks and gels add noise of their own, and a weak pattern crosses the groups."""
    (sheet, options), rng = design, np.random.default_rng(seed)
    noise = rng.normal(size=(spots, len(sheet)))
    for block in sheet.columns.intersection(["subject", "tank", "gel"]):
        noise += rng.normal(size=noise.shape)[:, sheet[block]]
    noise += np.outer(rng.normal(0, 0.5, spots), rng.normal(size=len(sheet)))
    logs = rng.normal(20, 2, (spots, 1)) + 0.45 * np.sqrt(5 / rng.chisquare(5, (spots, 1))) * noise
    logs[: spots // 10] += np.outer(rng.normal(0, 2, spots // 10), sheet["group"] != "control")
    apparent = logs + rng.normal(0, 0.5, logs.shape)
    logs[apparent < np.quantile(apparent, 0.3)] = np.nan
    volumes = pd.DataFrame(np.exp2(logs)).add_prefix("image ").add_prefix("spot ", axis=0)
    sheet = sheet.set_axis(volumes.columns.rename("sample"))
    return dc.Experiment(volumes.dropna(how="all"), sheet, scale="linear", **options)
