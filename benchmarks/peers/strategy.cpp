// The Schaefer models that benchmarks/strategy_speed.py refits. The records are declared as
// parameters, so that one tape can serve every year of every replicate.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  PARAMETER_VECTOR(theta);  // the logs of r and K; with states, of q, index_sd and process_sd too
  PARAMETER_VECTOR(catches);
  PARAMETER_VECTOR(log_index);
  PARAMETER_VECTOR(seen);
  PARAMETER_VECTOR(log_depletion);  // empty if there is observation error only
  Type r = exp(theta(0)), K = exp(theta(1));
  int years = catches.size();
  if (log_depletion.size() == 0) {
    // q and the variance take their best values given r and K.
    vector<Type> gaps(years);
    Type now = 1, count = seen.sum();
    for (int t = 0; t < years; t++) {
      gaps(t) = log_index(t) - log(now);
      now = now * (1 + r * (1 - now)) - catches(t) / K;
    }
    gaps -= (seen * gaps).sum() / count;
    return count / 2 * log((seen * gaps * gaps).sum() / count);
  }
  Type index_sd = exp(theta(3)), process_sd = exp(theta(4));
  Type total = -dnorm(theta(3) - theta(4), Type(0), Type(1), true);
  total -= dnorm(log_depletion(0), Type(0), process_sd, true);
  for (int t = 0; t < years; t++) {
    Type now = exp(log_depletion(t));
    Type left = now * (1 + r * (1 - now)) - catches(t) / K;
    total -= dnorm(log_depletion(t + 1), log(left), process_sd, true);
    total -= seen(t) * dnorm(log_index(t), theta(2) + theta(1) + log_depletion(t), index_sd, true);
  }
  return total;
}
