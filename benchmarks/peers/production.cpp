// The state-space Schaefer model of benchmarks/production_study.py. The observations are
// declared as parameters, so that one tape can serve every replicate.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  PARAMETER_VECTOR(theta);  // the logs of r, K, q, index_sd and process_sd
  PARAMETER_VECTOR(catches);
  PARAMETER_VECTOR(log_index);
  PARAMETER_VECTOR(log_depletion);
  Type r = exp(theta(0)), K = exp(theta(1));
  Type index_sd = exp(theta(3)), process_sd = exp(theta(4));
  Type total = -dnorm(log_depletion(0), Type(0), process_sd, true);
  for (int t = 0; t < catches.size(); t++) {
    Type now = exp(log_depletion(t));
    Type left = now * (1 + r * (1 - now)) - catches(t) / K;
    total -= dnorm(log_depletion(t + 1), log(left), process_sd, true);
    total -= dnorm(log_index(t), theta(2) + theta(1) + log_depletion(t), index_sd, true);
  }
  return total;
}
