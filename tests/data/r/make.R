# Writes the simulated spectra in this folder with R itself: Rscript make.R
nm <- seq(1100, 1158, 2)
x <- outer(1:5, 1:30, function(i, j) i + j / 64)
named <- function(m, columns) `colnames<-`(m, columns)

soil <- data.frame(
  N = c(0.5, NA, 1.5, 2, 2.5), plot = c(1L, 2L, NA, 4L, 5L),
  kind = factor(c("clay", "sand", NA, "clay", "l\u00f6ss")), train = c(TRUE, TRUE, FALSE, TRUE, FALSE),
  day = as.Date("2020-03-01") + c(0:3, NA), row.names = letters[1:5]
)
soil$spc <- named(x, nm)
soil$Y <- I(named(cbind(1:5, 6:10), c("fat", "water")))
code <- compiler::cmpfun(function() file.create("ran"))
save(soil, code, file = "soil.RData")
save(soil, file = "soil_xz.rda", compress = "xz", version = 2)
save(soil, file = "soil_bzip2.rda", compress = "bzip2")
save(soil, file = "soil_ascii.rda", ascii = TRUE, compress = "gzip")
saveRDS(soil, "soil.rds", compress = FALSE)

train <- data.frame(y = 1:5, NIR = I(named(x, paste(nm, "nm"))))
test <- data.frame(z = 6:10, NIR = I(named(x + 1, paste(nm, "nm"))))
save(train, test, file = "two.rda")

saveRDS(data.frame(id = LETTERS[1:5], named(x, nm), pH = 4:8), "wide.rds")
saveRDS(data.frame(wl = nm, named(t(x), LETTERS[1:5])), "down.rds")
saveRDS(data.frame(wl = rep(nm, 5), id = rep(1:5, each = 30), value = c(t(x))), "long.rds")
saveRDS(data.frame(x = I(named(x, 4029:4000))), "falling.rds")
saveRDS(`dimnames<-`(t(x), list(nm, paste0("T", 1:5 * 10))), "turned.rds")
saveRDS(list(value = t(x), wavenumber = 4029:4000, meta = data.frame(pH = 4:8)), "list.rds")
saveRDS(list(cube = array(x, c(1, 5, 30))[c(1, 1), , ], wavelength = nm), "cube.rds")
nested <- data.frame(pH = 4:8)
nested$spc <- as.data.frame(named(x, nm))
saveRDS(nested, "nested.rds")
saveRDS(soil[1, ], "one_row.rds")

setClass("hyperSpec", representation(wavelength = "numeric", data = "data.frame", label = "list"))
saveRDS(new("hyperSpec",
  wavelength = nm + 0.123456, data = data.frame(c = 1:5 / 10, spc = I(named(x, nm))),
  label = list(.wavelength = expression(tilde(nu) / cm^-1), spc = "A")
), "hyperspec.rds")

saveRDS(list(x = 1:2e9), "endless.rds")
