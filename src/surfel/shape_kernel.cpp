#include "surfel/shape_kernel.hpp"

#include "base/statistics.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "surfel/shape_kernel.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include "base/vectors-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace tharsis::HWY_NAMESPACE {
namespace {

using Quarters = std::array<const Four*, 4>;

/// Below this, an eigenvalue is the rounding of the largest.
constexpr float kZeroRatio = 1e-5F;
/// A second axis narrower than a quarter of the cell, or than twice the noise, leaves only a line.
constexpr float kLineShare = 1.F / 16;
constexpr float kPlaneRatio = 0.2F;
/// One scan line that bends lies in a plane too, but that plane holds the sensor.
constexpr float kLeastIncidence = 0.02F;
/// Real surfaces are rough and bent by this share of their width, in variance, which a handful of points hides.
constexpr float kRoughness = 0.3F;
/// A spread of this share of a full cell's variance already comes from the cell's walls, not from the object.
constexpr float kFullShare = 0.75F;

/// The fields of `Surfel`, and what they are made from.
struct Shapes {
  Vec3 mean;
  Sym3 covariance;
  Vec3 normal, view;
  F shape, depth_mm, count;
  F cell_m;
  /// Ascending.
  Vec3 variances;
  Vec3 long_axis;
};

HWY_INLINE F code_of(Shape shape) { return all(static_cast<float>(shape)); }

HWY_INLINE Shapes moments_at(const Quarters& quarters, std::size_t row) {
  Shapes s{};
  Sym3 squares{};
  F unused;
  load4(quarters[0] + row, s.mean.x, s.mean.y, s.mean.z, s.count);
  load4(quarters[1] + row, squares.xx, squares.xy, squares.xz, unused);
  load4(quarters[2] + row, squares.yy, squares.yz, squares.zz, unused);
  const F share = all(1) / hn::Max(s.count, all(1));
  s.mean = s.mean * share;
  s.covariance = squares * share + outer(s.mean, all(-1));
  return s;
}

/// The variance of points that fill the cell along a line through the mean.
HWY_INLINE F filled_variance(const Shapes& s, const Vec3& direction) {
  const F means[3] = {s.mean.x, s.mean.y, s.mean.z};
  const F steps[3] = {direction.x, direction.y, direction.z};
  F ahead = s.cell_m;
  F behind = s.cell_m;
  for (int axis = 0; axis < 3; ++axis) {
    const F per_step = all(1) / (steps[axis] + all(1e-12F));
    const F half = hn::Abs(per_step) * s.cell_m * all(0.5F);
    ahead = hn::Min(ahead, hn::NegMulAdd(means[axis], per_step, half));
    behind = hn::Min(behind, hn::MulAdd(means[axis], per_step, half));
  }
  const F chord_m = hn::Min(ahead + behind, s.cell_m);
  return chord_m * chord_m * all(1.F / 12);
}

HWY_INLINE void tell_lines(Shapes& s, F full, const Vec3& spin_axis) {
  const auto line = s.variances.y < hn::Max(all(kLineShare) * full, all(4 * kRangeVarianceM2));
  // Scan lines run across the spin axis, so a line nearer to it is real, if it spans half of its cell. One column of
  // beams on a wall is upright too, but it has no width as seen from the sensor.
  const Vec3 across = cross(s.long_axis, s.view);
  const F along = dot(s.long_axis, spin_axis);
  const auto pole =
      hn::And(hn::And(along * along > all(0.5F), dot(across, s.covariance * across) > all(kRangeVarianceM2)),
              all(4) * s.variances.z > full);
  const auto holds_sensor = hn::And(s.shape == code_of(Shape::kPlane), dot(s.normal, s.view) < all(kLeastIncidence));
  s.shape =
      hn::IfThenElse(line, hn::IfThenElseZero(pole, code_of(Shape::kPole)), hn::IfThenZeroElse(holds_sensor, s.shape));
  // A wall that only clips a corner of the cell leaves a sliver there, which would pass for a pole.
  const F width = all(2) * s.variances.y;
  const auto sliver = hn::And(width<full, width> filled_variance(s, cross(s.long_axis, s.normal)));
  s.shape = hn::IfThenZeroElse(hn::AndNot(s.shape == code_of(Shape::kPlane), sliver), s.shape);
}

/// The cell cuts off what moves out of it, so the mean follows a shift only by a share of that.
HWY_INLINE F widened(F spread, F per_full, F sliding) {
  const F response = hn::Max(hn::NegMulAdd(spread, per_full, all(1)), all(1e-6F));
  return hn::Min(spread / (response * response), sliding);
}

HWY_INLINE void let_slide(Shapes& s, F full) {
  const auto plane = s.shape == code_of(Shape::kPlane);
  // Any three points are flat, so they count with the thickness that is expected.
  const F hidden =
      all(3) * hn::MulAdd(all(kRoughness), s.variances.y, all(kRangeVarianceM2)) / hn::Max(s.count, all(1));
  const F per_full = all(1 / kFullShare) / full;
  const F sliding = all(kSlideVarianceM2) * hn::Max(full, all(1));
  const F thin = widened(s.variances.x + hidden, per_full, sliding);
  // Rings travel with the sensor, so matching along a plane would hold it in place.
  const F middle = hn::IfThenElse(plane, sliding, widened(s.variances.y + hidden, per_full, sliding));
  const F wide =
      hn::IfThenElse(s.shape == code_of(Shape::kVolume), widened(s.variances.z + hidden, per_full, sliding), sliding);
  // Where the points fill their cell, its walls hold their mean.
  const auto leans = hn::AndNot(plane, thin * per_full < all(1));
  s.depth_mm = hn::IfThenElseZero(leans, hn::Min(all(1e3F) * hn::Sqrt(thin), all(UINT8_MAX)));
  s.covariance = plus_diagonal(outer(s.normal, thin - middle) + outer(s.long_axis, wide - middle), middle);
}

HWY_INLINE void store_surfels(const Shapes& s, Surfel* surfels) {
  const F sharp = hn::IfThenElseZero(s.variances.x < all(kNormalGate * kNormalGate * kRangeVarianceM2), all(1));
  const auto word =
      field<0>(s.shape) | field<8>(s.depth_mm) | field<19>(sharp) | field<20>(hn::Min(s.count, all(4095)));
  const auto quarter = [=](std::size_t k) {
    return [=](std::size_t lane) { return reinterpret_cast<float*>(surfels + lane) + 4 * k; };
  };
  const Sym3& c = s.covariance;
  scatter4(s.mean.x, s.mean.y, s.mean.z, c.xx, quarter(0));
  scatter4(c.xy, c.xz, c.yy, c.yz, quarter(1));
  scatter4(c.zz, s.normal.x, s.normal.y, s.normal.z, quarter(2));
  scatter4(s.view.x, s.view.y, s.view.z, hn::BitCast(Floats(), word), quarter(3));
}

}  // namespace

void shape_rows(const Quarters& quarters, const float* spin_axis, EigenColumns& axes, Surfel* surfels) {
  for (std::size_t row = 0; row < axes.size(); row += kLanes) {
    const Sym3 c = moments_at(quarters, row).covariance;
    store3({c.xx, c.xy, c.xz}, axes, EigenField::kMatrix, row);
    store3({c.yy, c.yz, c.zz}, axes, EigenField::kMatrix + 3, row);
  }
  decompose_symmetric(axes);
  for (std::size_t row = 0; row < axes.size(); row += kLanes) {
    Shapes s = moments_at(quarters, row);
    s.variances = load3(axes, EigenField::kValues, row);
    s.normal = load3(axes, EigenField::kNormal, row);
    s.long_axis = load3(axes, EigenField::kLongAxis, row);
    load4(quarters[3] + row, s.view.x, s.view.y, s.view.z, s.cell_m);
    const F squared = dot(s.view, s.view);
    s.view = select(squared > all(0), s.view * (all(1) / hn::Sqrt(squared)), s.normal);
    s.normal = s.normal * hn::CopySign(all(1), dot(s.normal, s.view));
    const F shape = hn::IfThenElse(s.variances.x < all(kPlaneRatio) * s.variances.y, code_of(Shape::kPlane),
                                   code_of(Shape::kVolume));
    s.shape = hn::IfThenElseZero(s.variances.y > hn::MulAdd(all(kZeroRatio), s.variances.z, all(1e-10F)), shape);
    if (spin_axis != nullptr) {
      const F full = s.cell_m * s.cell_m * all(1.F / 12);
      tell_lines(s, full, all3(spin_axis));
      let_slide(s, full);
    }
    store_surfels(s, surfels + row);
  }
}

}  // namespace tharsis::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace tharsis {

HWY_EXPORT(shape_rows);

std::span<const Surfel> Shaper::shape(const float* spin_axis) {
  axes_.resize(size_);
  surfels_.resize(std::max(surfels_.size(), size_ + EigenColumns::kWidestVector));
  HWY_DYNAMIC_DISPATCH(shape_rows)
  ({quarters_[0].data(), quarters_[1].data(), quarters_[2].data(), quarters_[3].data()}, spin_axis, axes_,
   surfels_.data());
  return {surfels_.data(), size_};
}

}  // namespace tharsis
#endif
