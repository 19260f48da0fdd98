# Compile a TMB template of this folder, once, with full optimisation, and load it.
load_template <- function(folder, name) {
  source_file <- file.path(folder, paste0(name, ".cpp"))
  copy <- paste0(name, ".cpp")
  seconds_file <- paste0(name, ".seconds")
  if (!file.exists(seconds_file) || !identical(readLines(source_file), readLines(copy))) {
    file.copy(source_file, copy, overwrite = TRUE)
    seconds <- system.time(TMB::compile(
      copy, flags = "-O3 -march=native -g0", framework = "TMBad",
      safebounds = FALSE, safeunload = FALSE
    ))[["elapsed"]]
    writeLines(format(seconds), seconds_file)
  }
  dyn.load(TMB::dynlib(name))
  as.numeric(readLines(seconds_file))
}

print_json <- function(value) {
  cat("\n", jsonlite::toJSON(value, auto_unbox = TRUE, digits = NA, na = "null"), "\n", sep = "")
}
