# Fits one table with an R package, on request from benchmarks/peers.py.
# In: "name repeats n0 n1 n2 ...". Out: "seconds estimate ...", "missing" or "failed".
options(warn = -1)

moment_start <- function(y, w) {
  mu <- sum(y * w) / sum(w)
  list(mu = mu, spread = max(sum(w * (y - mu)^2) / sum(w) / mu - 1, 0.01))
}

theta_ml <- function(limit) {
  list(needs = "MASS", prepare = function(y, w) {
    mu <- sum(y * w) / sum(w)
    n <- sum(w)
    function() c(theta.ml(y, mu, n, w, limit), mu)
  })
}

# Each peer prepares its fastest form of input, untimed, and returns the call to time.
peers <- list(
  theta.ml = theta_ml(10),
  theta.ml.100 = theta_ml(100),
  fitdistr = list(needs = "MASS", prepare = function(y, w) {
    rows <- rep(y, w)
    function() fitdistr(rows, "negative binomial")$estimate
  }),
  fitdistrplus = list(needs = "fitdistrplus", prepare = function(y, w) {
    s <- moment_start(y, w)
    start <- list(size = s$mu / s$spread, mu = s$mu)
    function() mledist(y, "nbinom", start = start, weights = as.integer(w))$estimate
  }),
  actuar.truncated = list(needs = c("actuar", "fitdistrplus"), prepare = function(y, w) {
    s <- moment_start(y, w)
    start <- list(size = s$mu / s$spread, prob = 1 / (1 + s$spread))
    function() {
      e <- mledist(y[-1], "ztnbinom", start = start, weights = as.integer(w[-1]))$estimate
      c(e[1], e[1] * (1 - e[2]) / e[2])
    }
  }),
  actuar.pig = list(needs = c("actuar", "fitdistrplus"), prepare = function(y, w) {
    s <- moment_start(y, w)
    start <- list(mean = s$mu, dispersion = s$spread / s$mu^2)
    function() {
      e <- mledist(y, "poisinvgauss", start = start, weights = as.integer(w))$estimate
      c(e[1], e[2] * e[1]^2)
    }
  })
)

answer <- function(words) {
  peer <- peers[[words[1]]]
  found <- suppressMessages(sapply(peer$needs, require, character.only = TRUE, quietly = TRUE))
  if (!all(found)) return("missing")
  repeats <- as.integer(words[2])
  w <- as.numeric(words[-(1:2)])
  run <- peer$prepare((seq_along(w) - 1)[w > 0], w[w > 0])
  start <- Sys.time()
  for (i in seq_len(repeats)) estimate <- run()
  end <- Sys.time()
  sprintf("%.17g", c((as.numeric(end) - as.numeric(start)) / repeats, estimate))
}

input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  capture.output(reply <- tryCatch(answer(strsplit(line, " ")[[1]]), error = function(e) "failed"))
  cat(reply, "\n")
  flush(stdout())
}
