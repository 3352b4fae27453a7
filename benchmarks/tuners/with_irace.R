# irace 4 on the files in the working directory; see rivals.py. The settings are its own (elitist racing), with the
# defaults as the first configuration and the t-test, which its guide advises when the aim is the mean cost.
library(irace)
arguments <- as.integer(commandArgs(trailingOnly = TRUE))
answers <- file("stdin", "r")

say <- function(word, configuration, ...) {
  values <- unlist(configuration)
  values <- values[!is.na(values)]
  cat("\n", word, ..., paste0(names(values), "=", values), "\n")
  flush(stdout())
}

run <- function(experiment, scenario) {
  say("@run", experiment$configuration, experiment$instance, experiment$seed)
  list(cost = as.numeric(readLines(answers, 1)))
}

scenario <- list(
  targetRunner = run, instances = seq_len(arguments[1]) - 1, maxExperiments = arguments[2], seed = arguments[3],
  parameters = readParameters("parameters.txt"), configurationsFile = "defaults.txt", testType = "t-test",
  logFile = "", quiet = TRUE
)
# Before its first run, irace refuses a budget that is too small for its usual number of iterations.
fallbacks <- list(list(), list(nbIterations = 3, minNbSurvival = 3), list(nbIterations = 2, minNbSurvival = 2))
for (fallback in fallbacks) {
  elites <- tryCatch(irace(modifyList(scenario, fallback)), error = function(error) {
    if (!grepl("Insufficient budget|not be enough budget", conditionMessage(error))) stop(error)
  })
  if (!is.null(elites)) break
}
say("@best", removeConfigurationsMetaData(elites)[1, ])
