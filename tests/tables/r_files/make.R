# Writes the invented files that test_r_data.py reads. Run it in this folder.
visits <- data.frame(
  site = c("007", "杉", NA),
  cover = factor(c("wet", NA, "dry"), levels = c("wet", "dry")),
  count = c(3L, NA, 0L),
  depth = c(1.234, NA, -2),
  seen = c(TRUE, NA, FALSE),
  day = as.Date(c("2024-03-31", NA, "1969-12-31")),
  time = as.POSIXct(c("2024-04-01 00:30", NA, "2024-04-02 23:00"), tz = "Asia/Tokyo"),
  order = 1:3
)
visits$scaled <- scale(c(1, 2, 3))
visits$photos <- list(1, 2:3, NULL)
y <- matrix(c(1L, 0L, NA, 1L, 1L, 0L), 3)
saveRDS(structure(visits, class = c("tbl_df", "tbl", "data.frame")), "visits.rds")
saveRDS(visits, "visits_text.rds", ascii = TRUE, compress = FALSE)
save(visits, file = "visits.rda", compress = "xz", version = 2)
named <- structure(y, dimnames = list(c("a", "b", "c"), c("v1", "v2")))
survey <- list(y = y, named = named, title = "invented")
save(visits, survey, file = "several.RData", compress = "bzip2")
saveRDS(data.frame(a = 1, a = 2, check.names = FALSE), "twice.rds")
saveRDS(function() file.create("ran"), "function.rds")
saveRDS(1:1e12, "vast.rds")
