# Times one sampler of an installed R package, for peers.py.
# Arguments: the function, the table, the sweeps; for HMFM also m0, k0, a0, b0, and the shapes and rates of
# lam and gamma. Prints RESULT, the CPU seconds of a sweep, and each sweep's number of clusters.
words <- commandArgs(trailingOnly = TRUE)
package <- if (words[1] == "DDPdensity") "BNPmix" else "GDFMM"
if (!requireNamespace(package, quietly = TRUE)) quit(status = 3)
rows <- read.csv(words[2])
rows <- rows[order(rows$group), ]
group <- as.integer(factor(rows$group))
sweeps <- as.integer(words[3])
hyper <- as.numeric(words[-(1:3)])
n <- nrow(rows)
d <- max(group)
set.seed(1)

hmfm_options <- function() {
  start <- kmeans(rows$y, 20, iter.max = 100)
  GDFMM::set_options(
    partition = start$cluster - 1, Mstar0 = 0, Lambda0 = 10, gamma0 = rep(0.25, d),
    mu0 = hyper[1], k0 = hyper[2], nu0 = 2 * hyper[3], sigma0 = hyper[4] / hyper[3],
    alpha_lambda = hyper[5], beta_lambda = hyper[6], alpha_gamma = hyper[7], beta_gamma = hyper[8],
    Adapt_MH_var0 = 0.1, init_mean_cluster = as.vector(start$centers), init_var_cluster = rep(1, 20)
  )
}

# Each gives a function of the sweeps to discard and to keep, which returns the kept numbers of clusters.
samplers <- list(
  ConditionalSampler = function() {
    member <- outer(seq_len(d), group, "==") * 1
    values <- lapply(seq_len(d), function(j) lapply(seq_len(n), function(i) rows$y[i][group[i] == j]))
    data <- list(
      n = n, d = d, r = 0, n_j = tabulate(group), ID_i = as.character(seq_len(n)), observations = values,
      covariates = NULL, N_ji = member, mean_ji = member * rep(rows$y, each = d), var_ji = 0 * member,
      initialPartition = NULL
    )
    option <- hmfm_options()
    function(warmup, kept) GDFMM::ConditionalSampler(data, kept, warmup, 1, 1, option = option)$K
  },
  DDPdensity = function() {
    function(warmup, kept) {
      mcmc <- list(niter = warmup + kept, nburn = warmup, print_message = FALSE)
      fit <- BNPmix::DDPdensity(rows$y, group, mcmc, output = list(out_type = "CLUST"))
      apply(fit$clust + n * fit$group_log, 1, function(labels) length(unique(labels)))
    }
  }
)

run <- samplers[[words[1]]]()
warmup <- sweeps %/% 20
short <- system.time(run(warmup, 2))
long <- system.time(k <- run(warmup, sweeps + 2))
cat("\nRESULT", sum((long - short)[1:2]) / sweeps, k, "\n")
