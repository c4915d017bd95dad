# Estimators in R, for the estimator `r`. See docs/r.md.
#   simstudy estimate examples/data/counts.csv -m r:file=examples/estimator.R,function=add_cases

# Add `cases` units at the overall rate to each area.
add_cases <- function(areas, cases = 10) {
  overall <- sum(areas$y) / sum(areas$n)
  (areas$y + cases * overall) / (areas$n + cases)
}

# Each area's weighted mean, with a bootstrap standard error. It needs `units = true`.
bootstrap_mean <- function(areas, units, draws = 200) {
  mean_of <- function(rows) weighted.mean(units$value[rows], units$weight[rows])
  resampled <- function(rows) mean_of(rows[sample.int(length(rows), replace = TRUE)])
  se_of <- function(rows) if (length(rows) > 1) sd(replicate(draws, resampled(rows))) else NA
  rows <- split(seq_len(nrow(units)), units$area)
  list(estimate = sapply(rows, mean_of), se = sapply(rows, se_of))
}
