#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

namespace tharsis::mapping {

/// What one standard normal error in a hundred exceeds.
inline constexpr double kNormal99 = 2.326;

/// Successes among trials. A few trials prove little either way, which the bounds show.
struct Share {
  double successes = 0;
  double trials = 0;

  bool reaches(double ratio) const { return trials > 0 && successes >= ratio * trials; }
  /// Wilson's score interval, at 99 % on each side. It is 0 to 1 without a trial.
  double at_least() const { return bound(-kNormal99); }
  double at_most() const { return bound(kNormal99); }

 private:
  double bound(double z) const {
    const double variance = trials > 0 ? successes * (trials - successes) / trials : 0;
    return (successes + z * z / 2 + z * std::sqrt(std::max(variance, 0.) + z * z / 4)) / (trials + z * z);
  }
};

/// There must be a value.
template <class Number>
Number median_of(std::vector<Number> values) {
  const auto middle = values.begin() + std::ssize(values) / 2;
  std::nth_element(values.begin(), middle, values.end());
  return *middle;
}

}  // namespace tharsis::mapping
