# Simulates covariates.csv, and stores R's model matrix of each formula in model_matrices.csv. Run it in this folder.
# A column is stored as its inner product with the random numbers in `probe`, which any wrong cell would change.
invisible(Sys.setlocale("LC_COLLATE", "C"))
set.seed(1)
n <- 60
cells <- expand.grid(a = c("A", "B", "C"), b = c("no", "yes"), g = c("p", "q"), stringsAsFactors = FALSE)
data <- cells[rep_len(seq_len(nrow(cells)), n), ]
data$x <- sample(30:90, n, replace = TRUE)
data$z <- round(rnorm(n), 1)
data$w <- sample(9, n, replace = TRUE)
data$flag <- runif(n) < 0.5
data$dose <- sample(c("5", "10", "20"), n, replace = TRUE)
for (name in c("class", "bmi.1", "if", "None", "2nd.dose", "age-group")) data[[name]] <- sample(9, n, replace = TRUE)
data$probe <- round(rnorm(n), 4)
write.csv(data, "covariates.csv", row.names = FALSE, quote = FALSE)

formulas <- readLines(textConnection(r"---(1
x
x + a
a + x + b
a * b
a * x
a * b * g
x:z
a:x
x + a:x
a + a:b
b + a + a:b
x:z + w
0 + a
a - 1
-1 + a + b
a + 0
a - 0
0 + a + 1
a + -1
x + (a - 1)
x + a - (a - 1)
0 + a:b
0 + a * x
(0 + a) * x
(1 + a):x
(a + b + x)^2
(a + b + x)^9
(a + b - 1)^2
(a + b)**2
x^2
a * b - a:b
a * b - b:a
a * x - x
(a + b + g)^2 - a:g
(a + b):x
(a + b) * (x + z)
a/x
a/b/x
a/(x + z)
(a + b)/x
a/b * x
a * b/x
x %in% a
a + x %in% a
a + b %in% a
(x + z) %in% a
x %in% (a + b)
x %in% a %in% b
z * x %in% a
x %in% a:b
a/z %in% b
flag
flag * x
flag * a
0 + flag
flag:z
flag/z
flag + flag:a
z + flag:z
0 + flag:b
I(x > 60)
I(x > 60):z
I(x > 60) * z
0 + I(x > 60)
flag + I(x > 60):z
I(!flag)
I(!x > 60)
I(x > 40 & x < 70)
I(x > 70 | flag & z > 0)
I(flag == TRUE)
I(flag != "TRUE")
I(flag * x)
I((x > 60) + (z > 0))
I(a == "B")
I("B" != a)
I(dose == 10)
I(dose != 5)
I(w == "3")
I(a %in% c("A", "C"))
I(!a %in% "A")
I(dose %in% c(5, 20))
I(w %in% c(1, 2, 3))
I(z %in% c(-0.1, 0.1, 0.4, 0.6))
I(-z^2)
I(w^-1)
I(2^w^0.5)
I(x - w - z)
I(x / w * z)
I(1e-2 * x + 3L)
log(x) + sqrt(w) + exp(z)
log2(abs(z) + 1):log10(x)
dose
factor(w > 4)
as.factor(dose)
factor(5 * (w > 3) + 5 * (w > 6))
factor(a, levels = c("C", "A", "B"))
factor(dose, c(5, 10, 20)) * x
relevel(factor(a), ref = "C")
relevel(factor(dose), "5")
relevel(factor(flag), "TRUE")
relevel(factor(1 + (w > 3) + (w > 6)), ref = 2)
as.numeric(dose)
as.numeric(as.character(dose))
as.numeric(flag):z
I(as.numeric(dose) >= 10)
class + bmi.1
log(class):bmi.1
`if` + None
I(`2nd.dose` / 2) + `age-group`)---"))

stored <- lapply(formulas, function(formula) {
  design <- model.matrix(as.formula(paste("~", formula)), data)
  stopifnot(qr(design)$rank == ncol(design))
  products <- round(drop(data$probe %*% design), 6)
  data.frame(formula, names = paste(colnames(design), collapse = ";"), products = paste(products, collapse = ";"))
})
write.csv(do.call(rbind, stored), "model_matrices.csv", row.names = FALSE)
