# Fits one regression with an R package, on request from benchmarks/regression.py.
# Arguments: the peer's name, a CSV file with the columns claims and exposure, and the factors' names.
# Out: "seconds loglik".
given <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(given[2])
factors <- make.names(given[-(1:2)])
rows[factors] <- lapply(rows[factors], factor)
terms <- c(setdiff(names(rows), c("claims", "exposure")), "offset(log(exposure))")
formula <- reformulate(terms, "claims")
peer <- switch(given[1],
  glm.nb = MASS::glm.nb,
  glmmTMB = local({
    loadNamespace("glmmTMB")
    function(...) glmmTMB::glmmTMB(..., family = glmmTMB::nbinom2, sparseX = c(cond = TRUE))
  })
)
seconds <- system.time(fit <- peer(formula, data = rows))[["elapsed"]]
loglik <- if (given[1] == "glmmTMB") -fit$fit$objective else logLik(fit)
cat(seconds, sprintf("%.6f", loglik), "\n")
