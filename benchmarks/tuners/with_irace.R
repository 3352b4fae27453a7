# irace on the files in the working directory; see rivals.py. The settings are its own (elitist racing), with the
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

scenario <- defaultScenario(list(
  targetRunner = run, instances = seq_len(arguments[1]) - 1, maxExperiments = arguments[2], seed = arguments[3],
  configurationsFile = "defaults.txt", testType = "t-test", logFile = ""
))
parameters <- readParameters("parameters.txt")
elites <- tryCatch(irace(scenario, parameters), error = function(error) {
  # Before its first run, irace refuses a budget that is too small for its usual number of iterations.
  if (!grepl("Insufficient budget", conditionMessage(error))) stop(error)
  irace(modifyList(scenario, list(nbIterations = 3, minNbSurvival = 3)), parameters)
})
say("@best", removeConfigurationsMetaData(elites)[1, ])
