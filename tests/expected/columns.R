# Writes columns.rda: eight made-up pairs, with the classes and attributes that R's packages give to columns.
plain <- data.frame(
  time1 = 2:9, time2 = c(3, 2, 6, 4, 9, 5, 11, 12), event2 = c(1, 0, 1, 0, 1, 0, 1, 1), site = rep(c("b", "a"), 4)
)
with_columns <- function(...) {
  frame <- plain
  changes <- list(...)
  for (name in names(changes)) frame[[name]] <- changes[[name]]
  frame
}
haven <- c("haven_labelled", "vctrs_vctr", "double")
as_integer64 <- function(x) {
  words <- as.vector(rbind(0L, as.integer(x)))
  structure(readBin(writeBin(words, raw(), endian = "big"), "double", length(x), endian = "big"), class = "integer64")
}
local_midnight <- function(days) structure(as.POSIXct(format(as.Date("2021-03-24") + days), tz = zone), tzone = "")
turned <- 1 - plain$event2
key <- c(progression = 0, ongoing = 1)

foreign_labels <- with_columns(event2 = structure(turned, value.labels = key))
haven_labels <- with_columns(event2 = structure(turned, labels = key, class = haven))
stata_labels <- structure(with_columns(event2 = turned), val.labels = c("", "", "s", ""), label.table = list(s = key))
text_labels <- with_columns(event2 = structure(c("Y", "N")[plain$event2 + 1], labels = c(censored = "Y", dead = "N")))
long_integers <- with_columns(time1 = as_integer64(plain$time1), time2 = as_integer64(plain$time2))
survival_object <- with_columns(time2 = survival::Surv(plain$time2, plain$event2), event2 = NULL)
survival_states <- with_columns(
  time2 = survival::Surv(plain$time2, factor(plain$event2 * c(1, 1, 2, 1), 0:2, c("none", "toxicity", "death"))), event2 = NULL
)
odd_states <- data.frame(
  time1 = plain$time1,
  sorted = survival::Surv(plain$time2, factor(c("Ongoing", "Dead")[plain$event2 + 1])),
  single = survival::Surv(plain$time2, factor(plain$event2, 0:1, c("unknown", "Growth (RECIST 1.1)"))),
  numbered = survival::Surv(plain$time2, factor(c(2, 0, 5, 0, 2, 0, 2, 2)))
)
survival_label <- with_columns(time2 = structure(survival_object$time2, label = "Censored PFS"), event2 = NULL)
survival_spans <- data.frame(
  a = survival::Surv(as.difftime(plain$time1, units = "weeks"), rep(1, 8)),
  b = survival::Surv(as.difftime(7 * plain$time2, units = "days"), plain$event2),
  counting = survival::Surv(as.difftime(rep(1, 8), units = "weeks"), 1 + plain$time1, rep(1, 8)),
  coded = survival::Surv(structure(c(99, plain$time2[-1]), na_values = 99), plain$event2),
  hmisc = survival::Surv(structure(plain$time2, units = "Day"), plain$event2)
)
censored_label <- with_columns(event2 = NULL, status = structure(turned, label = "Censored?"))
one_column <- with_columns(time1 = cbind(months = plain$time1), age = scale(c(40, 40, 40, 40, 60, 60, 60, 60), scale = 10))
deferred <- with_columns(time1 = as.character(2:9), time2 = as.character(plain$time2))
odd_unused <- with_columns(
  raw = as.raw(1:8), z = 1:8 * 1i, nested = plain, listed = as.list(1:8), never = as.Date(Inf, origin = "1970-01-01"),
  yearly = structure(1:8, class = "yearmon"), gappy = addNA(factor(c(NA, 1:7))), startdt = structure(1:8, class = "unheard")
)
zone <- "Europe/Berlin"
berlin <- with_columns(a = local_midnight(rep(0, 8)), b = local_midnight(plain$time1))
zone <- "Pacific/Auckland"
auckland <- with_columns(a = local_midnight(rep(6, 8)), b = local_midnight(6 + plain$time1))

missing_codes <- with_columns(time2 = structure(c(99, -2, plain$time2[-(1:2)]), na_values = 99, na_range = c(-Inf, -1)))
foreign_codes <- structure(
  with_columns(time2 = c(99, 1e3, plain$time2[-(1:2)])), missings = list(time2 = list(type = "high+1", value = c(900, 99)))
)
label_units <- with_columns(time1 = structure(2:9, label = "PFS (weeks)"), time2 = structure(plain$time2, label = "Days to PD"))
hmisc_units <- with_columns(time1 = structure(2:9, units = "Week"), time2 = structure(plain$time2, units = "Day"))
spss_units <- structure(plain, variable.labels = c(time2 = "PFS in days", time1 = "PFS in weeks"))
left_censored <- with_columns(time2 = survival::Surv(plain$time2, plain$event2, type = "left"), event2 = NULL)
unknown_class <- with_columns(time2 = structure(plain$time2, class = "Duration"))
unknown_ids <- with_columns(id = structure(1:8, class = "uuid"))
same_name <- cbind(plain, time2 = 1)
factors <- with_columns(site = factor(rep(c("NA", "EU"), 4), c("NA", "unused", "EU")), town = iconv("K\u00f6ln", to = "latin1"))

other_objects <- list(compiler::cmpfun(function(x) for (i in x) print(i + 1)), as.raw(1), new.env(), table(1:2), y ~ x, sum)
rm(with_columns, haven, as_integer64, local_midnight, turned, key, zone)
save(list = ls(), file = "columns.rda", compress = "xz")
save(factors, other_objects, file = "columns_ascii.rda", ascii = TRUE, compress = "xz")
