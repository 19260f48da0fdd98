// The hazard-probability likelihood for two like observers with every forward distance.
// It uses the same polynomial for the incomplete gamma function as ecojax, which is several
// times faster than pgamma. The data can be replaced without taping again.
#define TMB_LIB_INIT R_init_distance_hazard
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(log_x); DATA_UPDATE(log_x);
  DATA_VECTOR(y1); DATA_UPDATE(y1);
  DATA_VECTOR(log_y1); DATA_UPDATE(log_y1);
  DATA_VECTOR(y2); DATA_UPDATE(y2);            // where the second observer stopped searching
  DATA_VECTOR(log_y2); DATA_UPDATE(log_y2);
  DATA_VECTOR(missed); DATA_UPDATE(missed);    // 1 if only one saw the first surfacing
  DATA_VECTOR(second); DATA_UPDATE(second);    // 1 if both saw the group
  DATA_VECTOR(weight); DATA_UPDATE(weight);
  DATA_MATRIX(economised);
  DATA_VECTOR(log_nodes);
  DATA_VECTOR(node_weights);
  DATA_SCALAR(speed);
  PARAMETER(log_sigma);
  PARAMETER(logit_mu);
  PARAMETER(log_rate);
  PARAMETER(log_gamma);

  Type far = 20, gamma = exp(log_gamma), log_mu = -log(1 + exp(-logit_mu));
  Type log_k = log_rate - log(speed), k = exp(log_k);
  vector<Type> series(economised.cols());
  series(0) = 1;
  for (int n = 1; n < series.size(); n++) series(n) = series(n - 1) * n / (n + 1 / gamma);
  vector<Type> c = economised * series;
  Type one = exp(log_sigma) * pow(far, 1 / gamma) * c.sum(), both = one * pow(Type(2), -1 / gamma);

  auto ahead = [&](Type y, Type z, Type whole) {
    Type s = CppAD::CondExpLt(z, far, z, far) * (2 / far) - 1, mean = c(c.size() - 1);
    for (int i = c.size() - 2; i >= 0; i--) mean = mean * s + c(i);
    return CppAD::CondExpLt(z, far, whole - y * mean, Type(0));
  };

  Type width = 0;
  for (int i = 0; i < log_nodes.size(); i++) {
    Type a = exp(log_mu - exp(gamma * (log_nodes(i) - log_sigma)));
    width += node_weights(i) * (1 - exp(-k * a * (2 * one - a * both)));
  }
  Type total = -weight.sum() * log(width);
  for (int i = 0; i < log_x.size(); i++) {
    Type log_a = log_mu - exp(gamma * (log_x(i) - log_sigma)), a = exp(log_a);
    Type z1 = exp(gamma * (log_y1(i) - log_sigma)), z2 = exp(gamma * (log_y2(i) - log_sigma));
    Type events = log_k + log_a - z1 + second(i) * (missed(i) * log_k + log_a - z2);
    Type exposure = ahead(y1(i), z1, one) + ahead(y2(i), z2, one) - a * ahead(y1(i), 2 * z1, both);
    total += weight(i) * (events + missed(i) * log(1 - exp(log_a - z1)) - k * a * exposure);
  }
  ADREPORT(width);
  return -total;
}
