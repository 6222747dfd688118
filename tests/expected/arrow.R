# Writes the pairs of columns.R through the packages arrow and haven.
time2 <- c(3, 2, 6, 4, 9, 5, 11, 12)
turned <- c(0, 1, 0, 1, 0, 1, 0, 0)
frame <- data.frame(id = paste0("P", 1:8), time1 = 2:9, time2 = time2, site = factor(rep(c("b", "a"), 4)))
frame$event2 <- haven::labelled(turned, c(progression = 0, ongoing = 1))
frame$flag <- structure(turned, label = "Censored?")
frame$coded <- haven::labelled_spss(c(99, -2, time2[-(1:2)]), na_values = 99, na_range = c(-Inf, -1))
frame$span <- structure(as.difftime(time2, units = "weeks"), label = "PFS")
frame$hmisc <- structure(time2, units = "Day", class = c("labelled", "numeric"))
frame$yearly <- structure(time2, class = "yearmon")
attr(frame, "variable.labels") <- c(time1 = "PFS in weeks")
arrow::write_parquet(frame, "arrow.parquet")

# What arrow reads are vectors of its own kind, and saveRDS keeps them so.
saveRDS(as.data.frame(arrow::read_parquet("arrow.parquet")), "arrow.rds")

# arrow compresses metadata of over 100 kB.
attr(frame, "filler") <- rep("filler", 20000)
arrow::write_parquet(frame, "arrow_long_metadata.parquet")
