"""Files that R writes. The classes imitate the slots of Bioconductor's, which need not be installed."""

import gzip

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import dige_compare as dc
from tests.io.made_up import (
    GENES,
    IDS,
    VALUES,
    assert_read_or_refused,
    assert_tidy,
    damaged,
    said,
)
from tests.support import refused

SAVE = """
    old <- setwd(folder); on.exit(setwd(old))
    dimnames(x) <- list(sprintf("s%02d", 0:39), sprintf("gel%02d", 1:8))
    samples <- data.frame(
        condition = factor(rep(c("control", "treated"), each = 4)), age = 21:28, row.names = colnames(x)
    )
    spots <- data.frame(gene = genes, row.names = rownames(x))
    s4 <- function(class, ...) {
        object <- getClass("S4")@prototype
        attributes(object) <- list(..., class = class)
        object
    }
    annotated <- function(data) s4("AnnotatedDataFrame", data = data)
    dframe <- function(data, rownames) {
        s4("DFrame", listData = as.list(data), rownames = rownames, nrows = nrow(data))
    }
    for (class in c("ExpressionSet", "MSnSet")) saveRDS(s4(
        class, assayData = list2env(list(error = x / 9, exprs = x), hash = class == "MSnSet"),
        phenoData = annotated(samples), featureData = annotated(spots)
    ), class)
    stale <- x[, ]; colnames(stale) <- rev(colnames(x))
    saveRDS(s4(
        "SummarizedExperiment", NAMES = rownames(x), colData = dframe(samples, colnames(x)),
        elementMetadata = dframe(spots, NULL),
        assays = s4("SimpleAssays", data = s4("SimpleList", listData = list(raw = stale, twice = 2 * x)))
    ), "SummarizedExperiment")

    table <- data.frame(spot = rownames(x), x, row.names = NULL)
    bits <- function(whole) structure(whole * 2^-1074, class = "integer64")
    wide <- table; wide[2:5] <- lapply(wide[2:5], bits); wide$gel06 <- factor(wide$gel06)
    wide$gel01 <- structure(c(-0, unclass(wide$gel01)[-1]), class = "integer64")  # NA
    saveRDS(list(table = wide, samples = samples, n = 3), "integer64")

    others <- list(
        f = function(a, ...) a + 1, compiled = compiler::cmpfun(function(a) for (i in a) sum(i)),
        fit = glm(am ~ wt, binomial, mtcars), bytes = as.raw(1:4), z = 1i, builtin = sum,
        package = as.environment("package:stats"), cube = array(1:8, c(2, 2, 2)), text = "\\u00b5 ?",
        sequence = 1:1e9, table = table, samples = samples
    )
    others$fit$terms <- others$fit$formula <- others$fit$model <- NULL
    environment(others$f) <- environment(others$compiled) <- globalenv()
    others <- list2env(c(others, setNames(as.list(1:1200), paste0("v", 1:1200))))
    suppressWarnings({
        save(list = ls(others), envir = others, file = "workspace")
        rm("sequence", envir = others)
        save(list = ls(others), envir = others, file = "ascii", ascii = TRUE)
        save(list = ls(others), envir = others, file = "version 2", version = 2)
    })
    suppressWarnings(save(list = ls(others), envir = others, file = "hexadecimal", ascii = NA))
    save(mtcars, table, file = "two tables")
    writeBin(serialize(list(table = table, samples = samples), NULL, xdr = FALSE), "native")

    numbers <- c(1e5 * 1:30, 123456, 1e-4, 0.00012, 1 / 3, -2e10, 1e15, 1e5 + 1, 110000, 1.5, 1e-300)
    table$spot <- as.character(numbers)
    table$cube <- array(0, c(40, 2, 2))
    samples$day <- as.Date(c("2024-02-29", "1066-10-14", NA, rep("2024-03-01", 5)))
    samples$scanned <- as.POSIXct("2024-03-01 23:30", tz = "Asia/Tokyo") + 3600 * 0:7
    samples$condition <- factor(rep(c("drug", "saline"), each = 4), c("saline", "drug"))
    save(table, samples, file = "as shown")
    writeLines(c(table$spot, format(samples$scanned)), "as shown.txt")
    1
"""


@pytest.fixture(scope="module")
def saved(r, tmp_path_factory):
    folder = tmp_path_factory.mktemp("r")
    r(SAVE, x=VALUES, genes=np.array(GENES), folder=str(folder))
    return folder


@pytest.mark.parametrize("name", ["ExpressionSet", "MSnSet", "SummarizedExperiment"])
def test_a_container_brings_its_samples_and_annotations(saved, name):
    experiment = dc.read(saved / name)
    assert_tidy(experiment)
    assert experiment.volumes.columns[0] == "gel01"
    assert experiment.annotations["gene"].to_dict() == dict(zip(IDS, GENES, strict=True))
    assert list(dc.read(saved / name, id="gene").volumes.index) == GENES
    assert_tidy(dc.read(saved / name, ignore="gel07", formula="~ condition + age"), without=6)


def test_another_assay_can_be_chosen(saved):
    assert "block= can choose 'twice'" in said(dc.read(saved / "SummarizedExperiment"))
    assert_tidy(dc.read(saved / "SummarizedExperiment", block="twice"), 2 * VALUES)


def test_integer64_and_factors_are_read_as_r_shows_them(saved):
    values = VALUES.copy()
    values[0, 0] = np.nan
    assert_tidy(dc.read(saved / "integer64"), values)


@pytest.mark.parametrize("name", ["workspace", "ascii", "hexadecimal", "version 2", "native"])
def test_other_objects_are_passed_over(saved, name):
    assert_tidy(dc.read(saved / name))


def test_of_several_tables_the_one_with_the_sheets_images_is_read(saved):
    assert_tidy(dc.read(saved / "two tables", saved / "workspace"))
    with refused("several-tables") as caught:
        dc.read(saved / "two tables")
    caught.match("worksheet=")


def test_ids_dates_and_a_factors_order_are_as_r_shows_them(saved):
    experiment, shown = (
        dc.read(saved / "as shown"),
        (saved / "as shown.txt").read_text().split("\n"),
    )
    assert list(experiment.volumes.index) == shown[:40] and shown[0] == "1e+05"
    assert list(experiment.samples["scanned"]) == shown[40:48]
    assert list(experiment.samples["day"][:3]) == ["2024-02-29", "1066-10-14", ""]
    assert "first level is 'saline'" in said(experiment)


@settings(phases=[Phase.generate])
@given(
    st.sampled_from(
        ["MSnSet", "SummarizedExperiment", "integer64", "ascii", "workspace", "as shown"]
    ),
    st.integers(0, 2**32),
)
def test_damage_only_ever_raises_our_own_error(saved, name, seed):
    data, rng = (saved / name).read_bytes(), np.random.default_rng(seed)
    data = data if name == "ascii" else gzip.decompress(data)
    for _ in range(3):
        assert_read_or_refused(saved / "damaged", damaged(data, rng))
