#pragma once

#include <span>

#include "factors/slice.hpp"

namespace tharsis {

/// The motions of a whole scan that its geometry does not resist.
class Degeneracy {
 public:
  /// The slices must be weighed and linearised. `range_m` makes turns comparable with shifts. After a blind
  /// stretch it takes more to be trusted again, since the first landmarks were mapped at a guessed speed.
  static Degeneracy of(std::span<const Slice> slices, double range_m, const Degeneracy& last);

  int directions() const { return directions_; }
  /// Takes the pull along those motions out of a term: what is left of it there is noise.
  void release(PoseTerm& term) const;

 private:
  int directions_ = 0;
  Matrix6d projection_ = Matrix6d::Identity();
};

}  // namespace tharsis
