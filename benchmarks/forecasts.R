# Fits mgcv's bam and forecasts, on request from benchmarks/forecasts.py.
# Arguments: a CSV file with the columns claims, exposure and held_out; the formula's right side;
# and the factors' names. Out: the seconds, and then the held-out rows' expected claims.
given <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(given[1])
factors <- given[-(1:2)]
rows[factors] <- lapply(rows[factors], factor)
formula <- as.formula(paste("claims ~ offset(log(exposure)) +", given[2]))
invisible(loadNamespace("mgcv"))
seconds <- system.time(
  fit <- mgcv::bam(formula, poisson, rows[rows$held_out == 0, ], discrete = TRUE, nthreads = 1,
                   drop.unused.levels = FALSE)
)[["elapsed"]]
cat(seconds, predict(fit, rows[rows$held_out == 1, ], type = "response"), sep = "\n")
