# Analyses as users write them. Each gets the volumes v and the sheet s, and saves a table of results.
suppressMessages(library(limma))
v <- as.matrix(read.csv("volumes.csv", row.names = 1, check.names = FALSE))
s <- read.csv("samples.csv", stringsAsFactors = TRUE)
two <- s$group != "high"
g <- droplevels(s$group[two])
y <- log2(v[, two])
all_rows <- function(fit, coef = 2, ...) topTable(fit, coef, number = Inf, ...)
plain <- function(y, ...) eBayes(lmFit(y, model.matrix(~g)), ...)
enough <- function(y, n) rowSums(!is.na(y[, g == "ctrl"])) >= n & rowSums(!is.na(y[, g == "low"])) >= n
each <- function(y, test, ...) t(apply(y, 1, function(x) unlist(test(x[g == "low"], x[g == "ctrl"], ...)[c("statistic", "p.value")])))

# Those that we can match.
write.csv(all_rows(plain(y), confint = TRUE), "plain.csv")
write.table(all_rows(plain(normalizeBetweenArrays(y, "quantile"), trend = TRUE, robust = TRUE)), "robust.tsv", sep = "\t")
top <- topTable(plain(log2(normalizeQuantiles(v[, two]))[enough(y, 3), ]), 2, number = 40)
saveRDS(data.frame(ID = rownames(top), top, row.names = NULL), "top40.rds")
centred <- sweep(log2(v), 2, apply(log2(v), 2, median, na.rm = TRUE))
write.csv2(signif(all_rows(eBayes(lmFit(centred, model.matrix(~ group + batch, s)), trend = TRUE), "grouplow"), 4), "batch.csv")
design <- model.matrix(~ 0 + group, s)
fit <- contrasts.fit(lmFit(normalizeCyclicLoess(log2(v), method = "fast"), design), makeContrasts(grouphigh - grouplow, levels = design))
write.csv(all_rows(eBayes(fit), 1, adjust.method = "BY"), "contrast.csv")
write.csv(all_rows(eBayes(lmFit(log2(v), model.matrix(~group, s))), 2:3), "anova.csv")
write.csv(topTreat(treat(lmFit(y[rowSums(!is.na(y)) >= 9, ], model.matrix(~g)), lfc = 0.58), 2, number = Inf), "treat.csv")
write.csv(all_rows(eBayes(lmFit(y, model.matrix(~g), weights = arrayWeights(y, model.matrix(~g), method = "reml")))), "weights.csv")
p <- each(log2(prop.table(replace(v, is.na(v), 0), 2) + 0 * v)[enough(y, 2), two], t.test)[, 2]
write.csv(data.frame(spot = names(p), p = p, padj = p.adjust(p, "holm")), "welch.csv", row.names = FALSE)
top <- all_rows(plain(y[enough(y, 2), ]))
write.csv(cbind(top, qval = fdrtool::fdrtool(top$t, plot = FALSE, verbose = FALSE)$qval), "fdrtool.csv")
write.csv(all_rows(plain(replace(y, is.na(y), min(y, na.rm = TRUE)))), "filled.csv")
p <- each(y[enough(y, 2), ], wilcox.test)
write.csv(data.frame(W = p[, 1], p.value = p[, 2], FDR = p.adjust(p[, 2], "fdr")), "wilcox.csv")

# Those that we cannot, and those with an error.
write.csv(all_rows(plain(normalizeQuantiles(y[enough(y, 4), ]))), "filtered-first.csv")
write.csv(all_rows(plain(y[-(20:45), ])), "rows-lost.csv")
write.csv(all_rows(plain(scale(y))), "z-scores.csv")
write.csv(all_rows(plain(log(v[, two]))), "natural-log.csv")
write.csv(all_rows(plain(y[, c(6, 2:5, 1, 7:10)])), "swapped.csv")
fit <- lmFit(y, model.matrix(~g))
fit$sigma <- fit$sigma^2
write.csv(all_rows(eBayes(fit)), "squared.csv")
top <- all_rows(plain(y))
write.csv(transform(top, adj.P.Val = p.adjust(P.Value, "BH", 9000)), "other-n.csv")
write.csv(data.frame(id = sort(rownames(top)), top), "sorted-ids.csv", row.names = FALSE)
