"""Files that R writes. The classes imitate the slots of Bioconductor's, which need not be installed."""

import gzip

import numpy as np
import pytest

import dige_compare as dc
from tests.io.made_up import GENES, IDS, VALUES, assert_tidy, said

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
    save(mtcars, table, file = "two tables")
    writeBin(serialize(list(table = table, samples = samples), NULL, xdr = FALSE), "native")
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


@pytest.mark.parametrize("name", ["workspace", "ascii", "version 2", "native"])
def test_other_objects_are_passed_over(saved, name):
    assert_tidy(dc.read(saved / name))


def test_of_several_tables_the_one_with_the_sheets_images_is_read(saved):
    assert_tidy(dc.read(saved / "two tables", saved / "workspace"))
    with pytest.raises(dc.InputError, match="worksheet="):
        dc.read(saved / "two tables")


def test_damage_only_ever_raises_our_own_error(saved, tmp_path):
    data, rng = gzip.decompress((saved / "MSnSet").read_bytes()), np.random.default_rng(0)
    refused = 0
    for at in rng.integers(30, len(data), 60):
        (tmp_path / "damaged").write_bytes(data[:at] + rng.bytes(2) + data[at + rng.integers(4) :])
        try:
            dc.read(tmp_path / "damaged")
        except dc.InputError:
            refused += 1
    assert refused > 30
