// The densities of laplace_models.py: a Ricker series, crossed effects and a lattice field.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_STRING(model);
  DATA_VECTOR(y);
  PARAMETER(a);
  PARAMETER(b);
  PARAMETER(log_sd);
  PARAMETER_VECTOR(u);
  Type sd = exp(log_sd), nll = 0;
  vector<Type> log_rate = u;

  if (model == "state_space") {
    nll -= dnorm(u(0), b, Type(1), true);
    for (int t = 1; t < u.size(); t++)
      nll -= dnorm(u(t), u(t - 1) + a * (1 - exp(u(t - 1) - b)), sd, true);
  } else if (model == "crossed") {
    DATA_IVECTOR(i);
    DATA_IVECTOR(j);
    DATA_INTEGER(rows);
    for (int k = 0; k < u.size(); k++) nll -= dnorm(u(k), Type(0), k < rows ? exp(b) : sd, true);
    log_rate = a + u(i) + u(j);
  } else {
    using namespace density;
    int side = std::lround(std::sqrt(u.size()));
    array<Type> field(side, side);
    for (int k = 0; k < u.size(); k++) field(k) = u(k);
    nll += SCALE(SEPARABLE(AR1(tanh(b)), AR1(tanh(b))), sd)(field);
    log_rate = a + u;
  }
  return nll - (y * log_rate - exp(log_rate) - lgamma(vector<Type>(y + Type(1)))).sum();
}
