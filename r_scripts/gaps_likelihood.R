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
    peaks <- lapply(c(0, mean(shift$value[shift$gap])), nearest_peak, spot = shift, design = matrix(1, length(y) + 1))
    limit <- limit + best_peak(peaks)$coefficients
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
  list(deviance = sum(spot$precision * residual^2 - 2 * log(chance)), means = means, tiny = 1e-9, steepest = spot$precision + spot$gap * spot$sharpness^2,
       slope = spot$precision * residual - pull * spot$sharpness, curvature = spot$precision + pull * (pull + z) * spot$sharpness^2)
}

# The same at some coefficients, with their gradient. If the spot has a `df`, its variance is unknown too,
# and the last coefficient is its log over the moderated one. `cross` and `bend` are its second derivatives.
likelihood_at <- function(spot, design, coefficients) {
  means <- drop(design %*% coefficients[seq_len(ncol(design))])
  if (is.null(spot$df)) {
    here <- likelihood_terms(spot, means)
    return(c(here, list(gradient = drop(crossprod(design, here$slope)))))
  }
  x <- coefficients[length(coefficients)]
  growth <- 1 + spot$share * expm1(x)
  share <- spot$share * exp(x) / growth
  spot$precision <- spot$precision / exp(x)
  spot$sharpness <- spot$sharpness / sqrt(growth)
  here <- likelihood_terms(spot, means)
  here$tiny <- here$tiny / exp(x)
  lever <- (spot$value - means) * share / 2
  prior <- (spot$df - spot$least) / exp(x) / 2
  cross <- here$curvature * lever + here$slope * share / 2
  here$deviance <- here$deviance + spot$df * (x + expm1(-x)) - spot$least / exp(x)
  c(here, list(gradient = c(crossprod(design, here$slope), sum(here$slope * lever) + prior - spot$df / 2),
               each_cross = cross, cross = drop(crossprod(design, cross)), bend = sum(lever * (cross - here$slope * (1 - share))) + prior))
}

# Newton's step, damped towards that of EM. Far from a peak, the means and the variance each take their own.
damped_step <- function(spot, design, here, damping) {
  weights <- if (damping > 0) pmax(here$curvature, 0) else here$curvature
  gram <- crossprod(design, design * (weights + damping * (here$steepest - weights) + here$tiny))
  plain <- drop(solve(gram, here$gradient[seq_len(ncol(design))], tol = 0))
  if (is.null(spot$df)) return(plain)
  bend <- max(here$bend, spot$df / 100) + damping * spot$df
  along <- drop(solve(gram, here$cross, tol = 0))
  joint <- sum(here$cross * along) < 0.99 * bend
  newton <- (here$gradient[ncol(design) + 1] - joint * sum(here$cross * plain)) / (bend - joint * sum(here$cross * along))
  x <- -log(max(1 - newton, 0.1))
  c(plain - joint * along * x, x)
}

# Which of several peaks a climb reaches depends on its steps. So it sets out as dige-compare does.
towards_peak <- function(spot, design, start, tolerance) {
  here <- likelihood_at(spot, design, start)
  damping <- 0
  for (round in 1:100) {
    step <- damped_step(spot, design, here, damping)
    if (abs(sum(step * here$gradient)) <= tolerance) break
    tried <- likelihood_at(spot, design, start + step)
    better <- tried$deviance <= here$deviance + 1e-13 * abs(here$deviance)
    damping <- if (better) damping / 10 * (damping > 3e-6) else max(0.01, damping * 10)
    if (better) {
      start <- start + step
      here <- tried
    }
  }
  start
}

# nlminb keeps close by: from a flat stretch it could leap to another peak, by chance. A `rough` climb does without it.
nearest_peak <- function(spot, design, start, rough = NULL) {
  start <- towards_peak(spot, design, start, c(rough, 1e-11)[1])
  if (length(rough)) return(c(likelihood_at(spot, design, start), list(place = start)))
  last <- here <- NULL
  at <- function(step) {  # nlminb asks three times at each point
    if (!identical(start + step, last)) here <<- likelihood_at(spot, design, start + step)
    last <<- start + step
    here
  }
  hessian <- function(x) {
    gram <- crossprod(design, design * (at(x)$curvature + at(x)$tiny))
    if (is.null(spot$df)) gram else rbind(cbind(gram, here$cross), c(here$cross, here$bend))
  }
  best <- nlminb(0 * start, function(x) at(x)$deviance / 2, function(x) -at(x)$gradient, hessian, lower = -0.1, upper = 0.1,
                 control = list(rel.tol = 1e-13, sing.tol = 1e-20))
  c(at(best$par), list(place = start + best$par, coefficients = (start + best$par)[seq_len(ncol(design))]))
}

best_peak <- function(peaks) Reduce(function(best, later) if (later$deviance < best$deviance - 1e-6) later else best, peaks)

# With each gap at its limit, but for those that are left `alone`. These are far below it, if the seen values allow.
spot_start <- function(spot, design, alone = spot$gap) {
  far <- 30 / spot$sharpness + 2 * max(abs(spot$value[spot$gap | spot$precision > 0]))
  placed <- spot$precision + (spot$gap & !alone) * spot$sharpness^2
  start <- drop(weighted_solution(design, placed + 1e-5 * alone, spot$value - alone * far))
  below <- drop(spot$value - design %*% start)
  if (!is.null(spot$df)) start <- c(start, log1p(max(0, sum(placed * below^2) - spot$least) / spot$df))
  list(place = start, stuck = any((below * spot$sharpness)[alone] < 5))
}

open_gaps <- function(spot, design) spot$gap & !is.finite(fitted_variances(design, spot$precision > 0))

# From the seen values alone, and with each gap at its limit. Open means start far below it, and if they cannot all, at it too.
spot_peaks <- function(spot, design, ...) {
  starts <- lapply(list(spot$gap, open_gaps(spot, design)), spot_start, spot = spot, design = design)
  if (starts[[2]]$stuck) starts[[3]] <- spot_start(spot, design, FALSE)
  lapply(starts, function(start) nearest_peak(spot, design, start$place, ...))
}

spot_peak <- function(spot, design, ...) best_peak(spot_peaks(spot, design, ...))

seen_squares <- function(spot, design) {
  sum(spot$precision * (spot$value - design %*% weighted_solution(design, spot$precision, spot$value))^2)
}

# A spot's peak under a design. Each random effect in `errors$shared` has one more sample, which is 0.
gap_fit <- function(readings, errors, sd, df) {
  spot <- readings(sd, errors$weights)
  spot$share <- ifelse(spot$precision > 0, 1, spot$sharpness^2 / errors$weights)
  design <- errors$design
  count <- ncol(errors$shared)
  spot <- Map(function(x, prior) c(x, rep(prior, count)), spot, list(0, 1, FALSE, 1, 0, 1))
  design <- rbind(cbind(design, errors$shared), cbind(matrix(0, count, ncol(design)), diag(count)))
  kept <- coefficient_map(design)$kept
  decomposed <- qr(design[, kept, drop = FALSE])
  rotated <- function(weights) {
    t(backsolve(qr.R(decomposed), t(cbind(weights, matrix(0, nrow(weights), count))[, kept, drop = FALSE]), transpose = TRUE))
  }
  design <- qr.Q(decomposed)
  spot <- c(spot, list(df = df, least = seen_squares(spot, design)))
  peaks <- spot_peaks(spot, design)
  list(spot = spot, design = design, rotated = rotated, sd = sd, peaks = peaks, peak = best_peak(peaks),
       spent = (ncol(design) - count) / length(errors$weights))
}

# The likelihood ratio, as a squared t, against some contrasts being 0 and, for one contrast, its root against any value.
gap_profile <- function(fit, weights, inflation) {
  weights <- fit$rotated(weights)
  weights <- weights[rowSums(weights != 0) > 0, , drop = FALSE]  # an empty cell's coefficient is not in the model
  spot <- fit$spot
  free <- fit$design %*% qr.Q(qr(t(weights)), complete = TRUE)[, -seq_len(nrow(weights)), drop = FALSE]
  known <- function(rows) round(sum(fitted_variances(fit$design, rows)[rows]) - sum(fitted_variances(free, rows)[rows]))
  null <- spot_peak(spot, free)
  effects <- drop(weights %*% fit$peak$coefficients) * fit$sd
  measured <- known(spot$precision > 0) == nrow(weights)
  telling <- open_gaps(spot, fit$design) & (spot$value - null$means) * spot$sharpness <= 5
  along <- drop(fit$design %*% weights[1, ]) / sum(weights[1, ]^2) / fit$sd
  at <- function(effect) modifyList(spot, list(value = spot$value - along * effect))
  ratio <- function(effect, deviance) {
    gain <- max(0, deviance - fit$peak$deviance)
    by_seen <- spot$df * log1p(max(0, seen_squares(at(effect), free) - spot$least) / spot$df)
    spot$df * expm1(min(200, (gain - fit$spent * max(0, gain - by_seen)) / spot$df)) / inflation
  }
  root <- function(effect) sign(effects - effect) * sqrt(ratio(effect, spot_peak(at(effect), free)$deviance))
  lower <- Filter(function(x) measured && x$deviance > fit$peak$deviance + 1e-6, fit$peaks)
  peaks <- lapply(c(list(fit$peak), lower), function(x) {
    list(effect = sum(weights[1, ] * x$coefficients) * fit$sd, place = c(crossprod(free, x$means), tail(x$place, 1)), deviance = x$deviance)
  })
  list(effects = effects, measured = measured, df = known(spot$precision > 0 | spot$gap), root = root, ratio = ratio(0, null$deviance),
       by_loss = if (measured) 0 else min(1, (nrow(weights) + 1) * prod(spot$lost[telling])),
       at = at, root_of = function(effect, deviance) sqrt(ratio(effect, deviance)), peaks = peaks, free = free, along = along,
       sd = fit$sd, inflation = inflation)
}

# Newton's step towards the ridge at an effect: where it ends, its gain, and the root and its slope there.
# Where it would gain over `most`, or lose, a climb takes its place.
ridge_step <- function(profile, effect, place, most) {
  spot <- profile$at(effect)
  here <- likelihood_at(spot, profile$free, place)
  step <- damped_step(spot, profile$free, here, 0)
  gain <- sum(step * here$gradient)
  off <- !isTRUE(gain > -1e-4 && gain < most)
  if (off) step[] <- gain <- 0
  fall <- 2 * sum(profile$along * (here$slope - here$each_cross * tail(step, 1) - here$curvature * profile$free %*% head(step, -1)))
  roots <- vapply(c(-1e-5, 0, 1e-5), function(h) profile$root_of(effect + h, here$deviance - gain - fall * h), 0)
  place <- place + step
  if (off) {
    peak <- nearest_peak(spot, profile$free, place, rough = 1e-4)
    place <- peak$place
    if (peak$deviance < here$deviance - 1e-4) gain <- Inf
  }
  list(place = place, gain = abs(gain), root = roots[2], slope = if (roots[2] < 1e-4) 0 else (roots[3] - roots[1]) / 2e-5)
}

# Times the side, where the ridge from a peak has the critical root, short of the `end`. Which ridge is reached
# depends on the steps, so these are dige-compare's. uniroot and nlminb then find the limit on it.
ridge_limit <- function(profile, peak, side, critical, end) {
  spot <- profile$at(peak$effect)
  free <- profile$free
  root <- profile$root_of(peak$effect, peak$deviance)
  tangent <- drop(weighted_solution(free, spot$precision, side * profile$along))
  shift <- side * profile$along - drop(free %*% tangent)
  rising <- spot$gap & !open_gaps(spot, free) & shift > 1e-4
  move <- if (profile$measured) (critical - root) * sqrt(profile$inflation / sum(spot$precision * shift^2))
          else max(0, min(Inf, ((spot$value - free %*% head(peak$place, -1)) / shift)[rising]))
  inner <- side * peak$effect
  x <- min(inner + move, 20)
  if (x >= end) x <- max(inner / 3, -2)
  anchor <- peak$place
  place <- anchor + c(tangent * (inner - x), log((spot$df + critical^2) / (spot$df + root^2)))
  if (!profile$measured && x > inner) place <- spot_start(profile$at(side * x), free)$place
  stride <- critical * profile$sd
  for (turn in 1:39) {
    here <- ridge_step(profile, side * x, place, 2 / turn^2)
    place <- here$place
    miss <- here$root - critical
    if (miss < -here$gain) {
      inner <- x
      anchor <- place
    }
    newton <- if (is.infinite(here$gain)) x else x - miss / max(side * here$slope, 1e-12)
    if (max(abs(c(miss, newton - x))) < 2e-3 && here$gain < 1e-4) {
      missed <- function(x) profile$root_of(side * x, nearest_peak(profile$at(side * x), free, place)$deviance) - critical
      return(min(end, uniroot(missed, newton + c(-1e-3, 1e-3), extendInt = "upX", tol = 1e-8)$root))
    }
    if (newton < inner) {
      stride <- (x - inner) / 4
      x <- (inner + x) / 2
      place <- anchor - c(tangent * (x - inner), 0)
    } else {
      guess <- if (min(newton, x + stride) < end) min(newton, x + stride) else x / 2
      stride <- stride * (1 + (newton > guess))
      place <- place - c(tangent * (guess - x), 0)
      x <- guess
    }
    if (stride <= 1e-4) return(inner)
    if (inner >= 20) break
  }
  end
}

# The effect below the fitted one (side -1), or above it (1), whose root is the critical one.
profile_limit <- function(profile, critical, side) {
  limit <- side * profile$effects
  end <- if (limit < 0 && profile$ratio > critical^2) 0 else Inf
  if (limit >= 20) return(side * Inf)
  if (end > 0 && !profile$measured) {
    far <- profile$at(side * 20)
    peak <- nearest_peak(far, profile$free, spot_start(far, profile$free)$place, rough = 0.01)
    if (profile$root_of(side * 20, peak$deviance) <= critical) return(side * Inf)
  }
  beyond <- function(peak, margin = 0) {
    accepted <- profile$root_of(peak$effect, peak$deviance) < critical - margin
    if (accepted && side * peak$effect < end) ridge_limit(profile, peak, side, critical, end) else -Inf
  }
  limit <- max(limit, vapply(profile$peaks, beyond, 0))
  short <- limit < 0 && end > 0
  if (short) limit <- 0
  if ((short || !profile$measured) && limit < 20) {
    peak <- spot_peak(profile$at(side * limit), profile$free, rough = 0.01)
    limit <- max(limit, beyond(c(peak, effect = side * limit), if (short) 0 else 2e-3))
  }
  side * if (limit < 20) limit else Inf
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
  fit <- gap_fit(readings, errors, sqrt(noise$variance), noise$df_t)
  own <- errors$question$own
  weights <- errors$question$weights
  weights <- cbind(matrix(0, nrow(weights), ncol(errors$design) - ncol(weights)), weights)
  single <- function(row) {
    if (is.na(question_rows(errors$design, errors$question)$effects[row, 1])) return(list(p_value = NA))
    gap_t(gap_profile(fit, weights[row, , drop = FALSE], errors$inflation), noise$df_t, lfc)
  }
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
  best <- each[[most_significant(p)]]
  modifyList(test, list(statistic = best$statistic^2, df = best$df, p_value = min(1, best$p_value * sum(!is.na(p)))))
}
