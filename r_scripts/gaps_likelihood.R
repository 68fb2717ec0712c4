# --gaps model: one spot's likelihood, its peaks and its tests. The peaks are nlminb's, and the limits uniroot's.

# A tiny weight on every sample keeps the equations solvable.
weighted_solution <- function(design, weights, y) {
  solve(crossprod(design, design * (weights + 1e-9)), crossprod(design, weights * y), tol = 0)
}

# Infinite for a mean that the weights leave open.
fitted_variances <- function(design, weights) {
  variance <- rowSums(design %*% solve(crossprod(design, design * (weights + 1e-9)), tol = 0) * design)
  ifelse(variance < 1e5, variance, Inf)
}

# A spot about its seen mean, in units of its SD. In a gap, the value is the limit of detection.
gap_readings <- function(y, gap, offset, curve, sd, weights) {
  seen <- !is.na(y)
  centre <- mean(y[seen])
  limit <- curve$limit - offset
  blur <- sqrt(curve$blur^2 - curve$scatter^2)
  width <- sqrt(sd^2 / weights + blur^2)
  lost <- curve$lost
  if (curve$clustering >= 1e-6 && any(gap)) {
    size <- 1 / curve$clustering - 1
    before <- seq_len(sum(gap)) - 1
    lost <- pmax(lost, exp(rowMeans(log(outer(lost * size, before, "+"))) - mean(log(size + sum(seen) + before))))
  }
  if (curve$scatter > 0) {
    shift <- list(value = c(ifelse(seen, y, centre) - limit, 0), precision = c(0 * limit, curve$scatter^-2), gap = c(seen | gap, FALSE),
                  sharpness = c(ifelse(seen, 1 / blur, -1 / width), 1), lost = c(ifelse(seen, 1e-100, lost), 0))
    limit <- limit + nearest_peak(shift, matrix(1, length(y) + 1), 0)$coefficients
  }
  list(value = (ifelse(seen, y, limit) - centre) / sd, precision = seen * weights, gap = gap, sharpness = sd / width, lost = lost)
}

# The deviance, and each reading's slope and curvature of the log likelihood.
likelihood_terms <- function(spot, means) {
  residual <- spot$value - means
  z <- residual * spot$sharpness
  chance <- spot$lost + (1 - spot$lost) * pnorm(z)
  chance[!spot$gap] <- 1
  pull <- spot$gap * (1 - spot$lost) * dnorm(z) / chance
  list(deviance = sum(spot$precision * residual^2 - 2 * log(chance)), means = means, z = z,
       slope = spot$precision * residual - pull * spot$sharpness, curvature = spot$precision + pull * (pull + z) * spot$sharpness^2)
}

# Which of several peaks a climb reaches depends on its steps. So it sets out by Newton's method, damped
# after a failed step towards that of EM, as dige-compare does.
towards_peak <- function(spot, design, start) {
  here <- likelihood_terms(spot, drop(design %*% start))
  damping <- 0
  for (round in 1:100) {
    weights <- if (damping > 0) pmax(here$curvature, 0) else here$curvature
    weights <- weights + damping * (spot$precision + spot$gap * spot$sharpness^2 - weights)
    gradient <- crossprod(design, here$slope)
    step <- drop(solve(crossprod(design, design * (weights + 1e-9)), gradient, tol = 0))
    if (abs(sum(step * gradient)) <= 1e-11) break
    tried <- likelihood_terms(spot, drop(design %*% (start + step)))
    better <- tried$deviance <= here$deviance * (1 + 1e-13)
    damping <- if (better) damping / 10 else min(1, max(0.01, damping * 10))
    if (better) {
      start <- start + step
      here <- tried
    }
  }
  start
}

nearest_peak <- function(spot, design, start) {
  start <- towards_peak(spot, design, start)
  at <- function(step) likelihood_terms(spot, drop(design %*% (start + step)))
  best <- nlminb(0 * start, function(x) at(x)$deviance / 2, function(x) -drop(crossprod(design, at(x)$slope)),
                 function(x) crossprod(design, design * (at(x)$curvature + 1e-9)), control = list(rel.tol = 1e-13, sing.tol = 1e-20))
  c(at(best$par), list(coefficients = drop(start + best$par)))
}

# From the seen values alone, and with each gap at its limit. Open means start far below it.
spot_peak <- function(spot, design) {
  far <- 30 / spot$sharpness + 2 * max(abs(spot$value[spot$gap | spot$precision > 0]))
  peaks <- lapply(list(spot$gap, spot$gap & !is.finite(fitted_variances(design, spot$precision > 0))), function(alone) {
    weights <- spot$precision + ifelse(alone, 1e-5, spot$gap * spot$sharpness^2)
    nearest_peak(spot, design, drop(weighted_solution(design, weights, spot$value - alone * far)))
  })
  peaks[[1 + (peaks[[2]]$deviance < peaks[[1]]$deviance - 1e-6)]]
}

# A spot's peak under a design. Each random effect in `errors$shared` has one more sample, which is 0.
gap_fit <- function(readings, design, errors, sd) {
  spot <- readings(sd, errors$weights)
  count <- ncol(errors$shared)
  spot <- Map(function(x, prior) c(x, rep(prior, count)), spot, list(0, 1, FALSE, 1, 0))
  design <- rbind(cbind(design, errors$shared), cbind(matrix(0, count, ncol(design)), diag(count)))
  kept <- coefficient_map(design)$kept
  decomposed <- qr(design[, kept, drop = FALSE])
  rotated <- function(weights) {
    t(backsolve(qr.R(decomposed), t(cbind(weights, matrix(0, nrow(weights), count))[, kept, drop = FALSE]), transpose = TRUE))
  }
  list(spot = spot, design = qr.Q(decomposed), rotated = rotated, sd = sd, peak = spot_peak(spot, qr.Q(decomposed)))
}

# What the gaps add to the sum of squares.
unseen_squares <- function(fit, weights) {
  spot <- fit$spot
  plain <- spot$value - fit$design %*% weighted_solution(fit$design, spot$precision, spot$value)
  share <- ifelse(spot$gap, spot$sharpness^2 / weights[seq_along(spot$gap)], 1)
  max(0, sum(share * fit$peak$slope * (spot$value - fit$peak$means) - spot$precision * plain^2))
}

# The likelihood ratio against some contrasts being 0 and, for one contrast, its root against any value.
gap_profile <- function(fit, weights, inflation) {
  weights <- fit$rotated(weights)
  spot <- fit$spot
  free <- fit$design %*% qr.Q(qr(t(weights)), complete = TRUE)[, -seq_len(nrow(weights)), drop = FALSE]
  known <- function(rows) round(sum(fitted_variances(fit$design, rows)[rows]) - sum(fitted_variances(free, rows)[rows]))
  null <- spot_peak(spot, free)
  effects <- drop(weights %*% fit$peak$coefficients) * fit$sd
  measured <- known(spot$precision > 0) == nrow(weights)
  telling <- spot$gap & !is.finite(fitted_variances(fit$design, spot$precision > 0)) & null$z <= 5
  root <- function(effect) {
    spot$value <- spot$value - drop(fit$design %*% weights[1, ]) / sum(weights^2) * effect / fit$sd
    sign(effects - effect) * sqrt(max(0, spot_peak(spot, free)$deviance - fit$peak$deviance) / inflation)
  }
  list(effects = effects, measured = measured, df = known(spot$precision > 0 | spot$gap), root = root,
       ratio = max(0, null$deviance - fit$peak$deviance) / inflation,
       by_loss = if (measured) 0 else min(1, (nrow(weights) + 1) * prod(spot$lost[telling])))
}

# The effect below the fitted one (side -1), or above it (1), whose root is the critical one.
profile_limit <- function(profile, critical, side) {
  miss <- function(x) -side * profile$root(side * x) - critical
  fitted <- side * profile$effects
  if (fitted < 0 && profile$ratio > critical^2) return(side * uniroot(miss, c(fitted, 0), tol = 1e-8)$root)
  ends <- max(fitted, 0) + c(0, 0.5)
  while (miss(ends[2]) <= 0) {
    if (ends[2] >= 64) return(side * Inf)
    ends <- c(ends[2], 3 * ends[2] - 2 * ends[1])
  }
  side * if (miss(ends[1]) >= 0) ends[1] else uniroot(miss, ends, tol = 1e-8)$root
}

# The root of the likelihood ratio in the place of t.
gap_t <- function(profile, df, lfc) {
  if (!profile$df) return(list(p_value = NA, statistic = NA, df = NA))
  side <- if (profile$effects < 0) -1 else 1
  roots <- if (lfc > 0) side * c(profile$root(side * lfc), profile$root(-side * lfc)) else rep(sqrt(profile$ratio), 2)
  p <- min(1, max(sum(pt(-roots, df)), profile$by_loss))
  limits <- function(alpha) {
    if (profile$by_loss > alpha) return(c(-Inf, Inf))
    ends <- vapply(c(-1, 1), profile_limit, 0, profile = profile, critical = -qt(alpha / 2, df))
    if (lfc > 0 && p <= alpha * (1 + 1e-9)) ends[(3 - side) / 2] <- side * max(side * ends[(3 - side) / 2], lfc * (1 + 1e-9))
    ends
  }
  list(effect = if (profile$measured) profile$effects else NA, statistic = side * max(roots[1], 0),
       score = side * sqrt(profile$ratio), p_value = p, df = df, limits = limits)
}

# One spot's test of one question. `seen_p` is the p-value of its seen values alone.
gap_spot_test <- function(readings, errors, noise, lfc, seen_p) {
  extra <- unseen_squares(gap_fit(readings, errors$whole, errors, sqrt(noise$variance)), errors$weights)
  fit <- gap_fit(readings, errors$design, errors, sqrt(noise$variance * (1 + extra / noise$df)))
  own <- errors$question$own
  weights <- errors$question$weights
  weights <- cbind(matrix(0, nrow(weights), ncol(errors$design) - ncol(weights)), weights)
  single <- function(row) gap_t(gap_profile(fit, weights[row, , drop = FALSE], errors$inflation), noise$df_t, lfc)
  if (is.null(own)) return(single(1))
  if (own == 1) return(within(single(1), { statistic <- statistic^2; df_term <- 1 }))
  profile <- gap_profile(fit, tail(diag(ncol(weights)), own), errors$inflation)
  if (!profile$df) return(list(p_value = NA))
  f <- profile$ratio / profile$df
  test <- list(statistic = f, df = noise$df, df_term = profile$df, score = furthest(t(profile$effects)),
               p_value = max(pf(f, profile$df, noise$df, lower.tail = FALSE), min(profile$by_loss, seen_p, na.rm = TRUE)))
  if (lfc == 0) return(test)
  each <- lapply(seq_len(nrow(weights)), single)
  p <- vapply(each, function(x) x$p_value + 0, 0)
  best <- each[[which.min(p)]]
  modifyList(test, list(statistic = best$statistic^2, df = best$df, p_value = min(1, best$p_value * sum(!is.na(p)))))
}
