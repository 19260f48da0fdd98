// Dynamic occupancy, written for speed: one log for each site, and no rescaling. DATA_UPDATE
// refreshes the detections, so one tape serves every replicate.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(site_covariate);
  DATA_ARRAY(visit_covariate);  // visits, seasons, sites
  DATA_ARRAY(sign);             // -1 for a detection, +1 for none
  DATA_UPDATE(sign);
  DATA_MATRIX(unseen);          // seasons, sites: 1 if no visit had a detection
  DATA_UPDATE(unseen);
  PARAMETER_VECTOR(beta);

  int visits = sign.dim(0), seasons = sign.dim(1), sites = sign.dim(2);
  Type one = 1, total = 0;
  for (int s = 0; s < sites; s++) {
    Type x = site_covariate(s);
    Type occupied = one / (one + exp(-beta(0) - beta(1) * x)), empty = one - occupied;
    Type gain = one / (one + exp(-beta(2) - beta(3) * x));
    Type loss = one / (one + exp(-beta(4) - beta(5) * x));
    for (int t = 0; t < seasons; t++) {
      if (t > 0) {
        Type flow = empty * gain - occupied * loss;
        occupied += flow;
        empty -= flow;
      }
      Type odds = 1;
      for (int v = 0; v < visits; v++) {
        odds *= one + exp(sign(v, t, s) * (beta(6) + beta(7) * visit_covariate(v, t, s)));
      }
      occupied /= odds;
      empty *= unseen(t, s);
    }
    total -= log(empty + occupied);
  }
  return total;
}
