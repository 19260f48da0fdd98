// The densities of sparse_models.py. Arrays arrive with their last axis fastest.
#include <TMB.hpp>
using namespace density;

template <class Type>
Type counts(vector<Type> y, vector<Type> log_rate) {
  return -(y * log_rate - exp(log_rate) - lgamma(vector<Type>(y + Type(1)))).sum();
}

template <class Type>
Type correlated_step(vector<Type> step, Type rho, vector<Type> sd) {
  return AR1(rho)(vector<Type>(step / sd)) + log(sd).sum();
}

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_STRING(model);
  DATA_VECTOR(y);
  DATA_INTEGER(flag);        // 0 leaves out the data, for TMB::normalize
  DATA_INTEGER(normalised);  // 0 leaves the determinant to TMB::normalize
  PARAMETER_VECTOR(theta);
  PARAMETER_VECTOR(u);
  Type nll = 0;

  if (model == "stock") {
    DATA_INTEGER(width);
    int years = u.size() / (2 * width);
    vector<Type> sd = exp(vector<Type>(theta.head(5))), sd_f(width);
    sd_f.fill(sd(0));
    for (int t = 0; t < years; t++) {
      vector<Type> n = u.segment(2 * width * t, width), f = u.segment(2 * width * t + width, width);
      vector<Type> z = exp(f) + Type(0.2), left = n - z;
      for (int a = 0; a < width; a++) {
        nll -= dnorm(y(t * width + a), n(a) + f(a) + log((1 - exp(-z(a))) / z(a)), sd(3), true);
        nll -= dnorm(y((years + t) * width + a), theta(6 + a) + n(a) - z(a) / 2, sd(4), true);
      }
      if (t + 1 == years) break;
      int next = 2 * width * (t + 1);
      nll += correlated_step<Type>(u.segment(next + width, width) - f, tanh(theta(5)), sd_f);
      nll -= dnorm(u(next), n(0), sd(1), true);
      for (int a = 1; a < width; a++) {
        Type mean = a + 1 < width ? left(a - 1) : log(exp(left(a - 1)) + exp(left(a)));
        nll -= dnorm(u(next + a), mean, sd(2), true);
      }
    }
    return nll;
  }
  if (model == "walk") {
    DATA_INTEGER(width);
    vector<Type> process = exp(vector<Type>(theta.segment(1, width)));
    vector<Type> observation = exp(vector<Type>(theta.tail(width)));
    for (int k = width; k < u.size(); k += width)
      nll += correlated_step<Type>(u.segment(k, width) - u.segment(k - width, width), tanh(theta(0)), process);
    for (int k = 0; k < u.size(); k++) nll -= dnorm(y(k), u(k), observation(k % width), true);
    return nll;
  }
  if (model == "volatility") {
    nll = SCALE(AR1(tanh(theta(1))), exp(theta(2)))(u);
    for (int k = 0; k < u.size(); k++) nll -= dnorm(y(k), Type(0), exp((theta(0) + u(k)) / 2), true);
    return nll;
  }

  if (model == "mesh") {
    DATA_SPARSE_MATRIX(M0);
    DATA_SPARSE_MATRIX(M1);
    Eigen::SparseMatrix<Type> Q = exp(2 * theta(2)) * (exp(2 * theta(1)) * M0 + M1);
    nll = GMRF(Q, normalised)(u);
  } else if (model == "spde") {
    DATA_INTEGER(width);
    DATA_SPARSE_MATRIX(M0);
    DATA_SPARSE_MATRIX(M1);
    DATA_SPARSE_MATRIX(M2);
    Type k2 = 8 * exp(-2 * theta(1)), scale = 1 / (4 * M_PI * k2 * exp(2 * theta(2)));
    Eigen::SparseMatrix<Type> Q = scale * (k2 * k2 * M0 + 2 * k2 * M1 + M2);
    array<Type> field(width, u.size() / width);
    for (int k = 0; k < u.size(); k++) field(k) = u(k);
    nll = SEPARABLE(AR1(tanh(theta(3))), GMRF(Q))(field);
  } else if (model == "dense") {
    DATA_MATRIX(D);
    matrix<Type> covariance(D);
    for (int k = 0; k < D.size(); k++) {
      Type scaled = sqrt(12.0) * D(k) * exp(-theta(1));
      covariance(k) = exp(2 * theta(2)) * (1 + scaled) * exp(-scaled);
    }
    nll = MVNORM(covariance)(u);
  } else {
    int side = std::lround(std::sqrt(u.size()));
    array<Type> field(side, side);
    for (int k = 0; k < u.size(); k++) field(k) = u(k);
    nll = SCALE(SEPARABLE(AR1(tanh(theta(1))), AR1(tanh(theta(1)))), exp(theta(2)))(field);
  }
  return flag ? nll + counts<Type>(y, theta(0) + u) : nll;
}
