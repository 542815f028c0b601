#include "estimator/wheel_fusion.hpp"

#include "base/statistics.hpp"
#include "factors/wheel_factor.hpp"
#include "sensors/wheel_stream.hpp"

namespace tharsis {
namespace {

double least_cost(const NormalEquations& equations) {
  Factorization factorization;
  if (!factorization.compute(equations)) return std::numeric_limits<double>::quiet_NaN();
  Eigen::VectorXd gradient = equations.gradient();
  factorization.whiten(gradient);
  return equations.cost() - gradient.squaredNorm();
}

}  // namespace

void fuse_wheels(Trajectory& trajectory, const WheelStream& wheels, double from_s, double to_s, WheelUse& use) {
  if (!wheels.T_lidar_base || !(to_s > from_s)) return;
  const int count = std::max(1, static_cast<int>(std::ceil((to_s - from_s) / trajectory.spline.interval_s() - 0.2)));
  const auto linearize = [&] {
    std::vector<Factor> factors;
    for (int i = 0; i < count; ++i) {
      const double first_s = std::lerp(from_s, to_s, 1.0 * i / count);
      const double last_s = std::lerp(from_s, to_s, (i + 1.0) / count);
      const std::optional<Eigen::Vector3d> travel = wheels.travel(first_s, last_s);
      if (!travel) continue;
      factors.push_back(wheel_factor(trajectory.spline, *wheels.T_lidar_base, first_s, last_s,
                                     travel->cwiseProduct(use.scales), travel->cwiseProduct(use.scale_sigmas)));
      if (!use.holds_heading) factors.back().information(5, 5) = 0;
    }
    return factors;
  };
  const std::vector<Factor> factors = linearize();
  if (factors.empty()) return;

  // What they add to the least cost is the innovation's chi-square.
  NormalEquations equations = trajectory.equations();
  const double cost_without = least_cost(equations);
  double missed_m = 0;
  for (const Factor& factor : factors) {
    equations.add(factor);
    missed_m += factor.residual.x();
  }
  if (!(least_cost(equations) - cost_without < kChiSquareGate6)) {
    use.slip_m_s = std::abs(missed_m) / (to_s - from_s);
    return;
  }
  trajectory.step(equations);
  for (const Factor& factor : linearize()) trajectory.prior.add(factor);
  use.fused = true;
}

}  // namespace tharsis
