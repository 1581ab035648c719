# Prints the expected values in tests/test_balance.py.
d <- survival::rotterdam
e <- fitted(glm(hormon ~ age + meno + size + grade + nodes + pgr + er + chemo, binomial, d, epsilon = 1e-14))
h <- pmin(e, 1 - e)
w <- h / ifelse(d$hormon == 1, e, 1 - e)
arms <- lapply(0:1, function(a) cov.wt(cbind(d$nodes[d$hormon == a]), w[d$hormon == a]))
means <- sapply(arms, `[[`, "center")
weighted <- sapply(arms, `[[`, "cov")
plain <- tapply(d$nodes, d$hormon, var)
asd <- abs(diff(means))
psd <- max(abs(means - weighted.mean(d$nodes, h)))
print(list(
  means = means, sds = sqrt(weighted),
  asd = asd / sqrt(c(mean(plain), mean(weighted))), psd = psd / sqrt(c(mean(plain), mean(weighted)))
), digits = 10)
