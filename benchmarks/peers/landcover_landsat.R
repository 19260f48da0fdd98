# Hand over the Statlog Landsat samples of mlbench, and classify them with R's packages.
arguments <- commandArgs(TRUE)
source(file.path(arguments[1], "common.R"))
data(Satellite, package = "mlbench")
write.csv(Satellite, "landsat.csv", row.names = FALSE)

first <- seq_len(as.integer(arguments[2]))
training <- Satellite[first, ]
test <- Satellite[-first, ]
trees <- as.integer(arguments[3])
peers <- list(
  cart = list("rpart", function() {
    control <- rpart::rpart.control(cp = 0, minbucket = 3, minsplit = 6, xval = 0)
    predict(rpart::rpart(classes ~ ., training, control = control), test, type = "class")
  }),
  random_forest = list("randomForest", function() {
    predict(randomForest::randomForest(classes ~ ., training, ntree = trees), test)
  }),
  svm = list("e1071", function() predict(e1071::svm(classes ~ ., training, cost = 10), test))
)
set.seed(0)
installed <- Filter(function(peer) requireNamespace(peer[[1]], quietly = TRUE), peers)
print_json(lapply(installed, function(peer) {
  shares <- prop.table(table(peer[[2]](), test$classes))
  chance <- sum(rowSums(shares) * colSums(shares))
  list(package = peer[[1]], kappa = (sum(diag(shares)) - chance) / (1 - chance))
}))
