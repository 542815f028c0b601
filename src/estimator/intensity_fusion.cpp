#include "estimator/intensity_fusion.hpp"

#include <numbers>
#include <utility>

#include "base/statistics.hpp"
#include "factors/intensity_factor.hpp"
#include "geometry/decomposition.hpp"

namespace tharsis {
namespace {

/// Twice the usual gate, as for geometry after an open direction: neighbours share the map's noise.
constexpr double kProofSigmas = 2 * kNormalGate;
constexpr double kFollowingSigmas = 1.5 * kNormalGate;
/// In cells. A lost pattern is looked for as far as the forecast allows, up to this.
constexpr int kWidestReach = 8;
/// The points of a cell share the map's error there, and a scan line that has been sampled once is so again.
constexpr double kIndependentShare = 0.1;
constexpr int kMostIterations = 6;
constexpr double kConvergedCells = 0.02;
/// At rest the map would only collect the sensor's own pattern, once it has this many scans.
constexpr int kMostInsertionsInPlace = 4;
/// One scan makes a map, and so many are held against it.
constexpr int kMostMisses = 2;
constexpr double kScansPerTry = 1 + kMostMisses;

Spectrum geometry_of(const WindowScan& scan) {
  Matrix6d hessian = Matrix6d::Zero();
  for (const SliceTerm& slice : scan.terms) hessian += slice.term.hessian;
  const Vector6d scale = step_scale(scan.sweep->typical_range_m);
  return spectrum_of(scale.asDiagonal() * hessian * scale.asDiagonal());
}

/// What `Degeneracy::release` leaves of a step along the direction that the geometry holds best.
double kept_share(const WindowScan& scan) {
  const Vector6d strongest = geometry_of(scan).vectors.col(5);
  PoseTerm term{.gradient = strongest.cwiseQuotient(step_scale(scan.sweep->typical_range_m))};
  scan.degeneracy.release(term);
  const double share = term.gradient.dot(strongest.cwiseProduct(step_scale(scan.sweep->typical_range_m)));
  return share > 1e-3 ? share : 1;
}

void project(const Matrix6d& projection, PoseTerm& term) {
  term.hessian = projection.transpose() * term.hessian * projection;
  term.gradient = projection.transpose() * term.gradient;
}

/// For each point, the nearest of the scan's terms in time, or one by its azimuth.
std::vector<std::size_t> deal(const WindowScan& scan) {
  const Sweep& sweep = *scan.sweep;
  std::vector<std::size_t> slices;
  for (const ContrastPoint& point : sweep.contrast) {
    const double turns =
        sweep.rigid() ? std::atan2(point.position.y(), point.position.x()) / (2 * std::numbers::pi) : 0;
    const auto apart_s = [&](const SliceTerm& slice) { return std::abs(slice.time_s - sweep.stamp_s - point.time_s); };
    slices.push_back(sweep.rigid() ? static_cast<std::size_t>((turns + 1) * kSlices) % scan.terms.size()
                                   : std::ranges::min_element(scan.terms, {}, apart_s) - scan.terms.begin());
  }
  return slices;
}

/// Unit vectors in the scaled tangent, at right angles.
using Directions = std::vector<Vector6d>;

Matrix6d span_of(const Directions& directions) {
  Matrix6d span = Matrix6d::Zero();
  for (const Vector6d& direction : directions) span += direction * direction.transpose();
  return span;
}

/// The work of one call of `refine`, on a copy of the state.
class Alignment {
 public:
  Alignment(State state, const ContrastMap& map, const Estimator& estimator)
      : state_(std::move(state)), map_(map), estimator_(estimator) {
    place();
  }

  /// Where along the directions the pattern is, each as far as the forecast allows. Nothing if there is no sign of it.
  std::optional<Vector6d> search(const Directions& directions) {
    std::optional<Vector6d> lead;
    for (const Vector6d& direction : directions) {
      const Vector6d measure = direction.cwiseQuotient(scale_);
      const double sigma_cells = std::sqrt(measure.dot(state_.forecast.covariance * measure)) / map_.cell_m();
      const int reach = static_cast<int>(std::lround(std::fmin(kNormalGate * sigma_cells, kWidestReach)));
      const ContrastPeak peak = find_peak(points_, map_, cell_step(direction), reach);
      if (peak.sigmas > kNormalGate) lead = lead.value_or(Vector6d::Zero()) + peak.place * cell_step(direction);
    }
    return lead;
  }

  /// Gauss-Newton along the directions, from a step of `lead` away.
  void solve(const Directions& directions, Vector6d lead) {
    const Matrix6d projection = scale_.asDiagonal() * span_of(directions) * scale_.cwiseInverse().asDiagonal();
    if (slices_.empty()) slices_ = deal(scan());
    Trajectory& trajectory = state_.trajectory;
    for (int iteration = 0; iteration < kMostIterations; ++iteration, lead.setZero()) {
      set_terms(static_cast<int>(directions.size()), projection, lead);
      NormalEquations equations = trajectory.equations();
      for (const WindowScan& each : state_.window) each.add_terms(trajectory.spline, equations);
      const Pose before = trajectory.spline.pose(sweep_.end_s());
      trajectory.step(equations);
      place();
      const double step_m =
          displacement_m(trajectory.spline.pose(sweep_.end_s()).minus(before), sweep_.typical_range_m);
      if (step_m < kConvergedCells * map_.cell_m()) break;
    }
  }

  /// What the pattern proves of the directions. They are first turned to those that it fixes best and least: a lane
  /// line that runs across two arbitrary ones would seem to fix both.
  Directions proven(const Directions& directions, double least_sigmas) const {
    const Matrix6d span = span_of(directions);
    const Spectrum pattern = spectrum_of(span * scale_.asDiagonal() * hessian_ * scale_.asDiagonal() * span + span);
    Directions proven;
    for (int i = 6 - static_cast<int>(directions.size()); i < 6; ++i) {
      const Vector6d direction = pattern.vectors.col(i);
      if (find_peak(points_, map_, cell_step(direction), 0).sigmas >= least_sigmas) proven.push_back(direction);
    }
    return proven;
  }

  State take_state() { return std::move(state_); }

 private:
  WindowScan& scan() { return state_.window.back(); }
  Vector6d cell_step(const Vector6d& direction) const { return scale_.cwiseProduct(direction) * map_.cell_m(); }

  void place() {
    const Eigen::Vector3d origin = state_.forecast.pose.position;
    points_ = place_contrast(sweep_.contrast, estimator_.motion_of(state_, scan(), origin), origin);
  }

  void set_terms(int directions, const Matrix6d& projection, const Vector6d& lead) {
    scan().terms = state_.newest.terms;
    // With several directions open, the rest of the geometry may have been held back for their sake.
    const double held_back = scan().degeneracy.directions() == directions ? kept_share(state_.newest) : 1;
    std::vector<IntensityTerm> sums(scan().terms.size());
    for (std::size_t i = 0; i < points_.size(); ++i) sums[slices_[i]].add(points_[i], lead, map_);
    double squares = 0;
    int count = 0;
    hessian_.setZero();
    for (const IntensityTerm& sum : sums) {
      squares += sum.term.cost;
      count += sum.points;
      hessian_ += sum.term.hessian;
    }
    const double weight = kIndependentShare / (squares / std::max(count, 1) + kLeastContrast * kLeastContrast);
    for (std::size_t i = 0; i < sums.size(); ++i) {
      SliceTerm& slice = scan().terms[i];
      // What the geometry claims along a doubtful direction is noise beside the pattern.
      project(Matrix6d::Identity() - projection, slice.term);
      slice.term.hessian /= held_back;
      slice.term.gradient /= held_back;
      PoseTerm& term = sums[i].term;
      project(projection, term);
      term.gradient -= term.hessian * (state_.trajectory.spline.pose(slice.time_s).minus(slice.pose) + lead);
      slice.term.hessian += weight * term.hessian;
      slice.term.gradient += weight * term.gradient;
    }
  }

  /// Its `newest` keeps the geometry's terms.
  State state_;
  const ContrastMap& map_;
  const Estimator& estimator_;
  const Sweep& sweep_ = *state_.newest.sweep;
  const Vector6d scale_ = step_scale(sweep_.typical_range_m);
  std::vector<PlacedContrast> points_;
  std::vector<std::size_t> slices_;
  Matrix6d hessian_ = Matrix6d::Zero();
};

}  // namespace

void IntensityFusion::offer(const State& state, const Estimator& estimator) {
  const WindowScan& scan = state.newest;
  const Sweep& sweep = *scan.sweep;
  if (sweep.contrast.empty()) {
    misses_ = kMostMisses;
    waiting_.reset();
    return;
  }
  const bool held = scan.by_intensity || scan.degeneracy.directions() == 0;
  misses_ = held ? 0 : misses_ + 1;
  // A pose that nothing holds would smear the map. If the pattern does not come back, it begins anew from this scan.
  if (misses_ > kMostMisses) {
    map_.clear();
    waiting_.reset();
  }
  if (!held && (waiting_ || !map_.empty())) return;
  misses_ = std::min(misses_, 1);
  const Pose pose = state.trajectory.spline.pose(sweep.middle_s());
  if (map_.empty() || displacement_m(pose.minus(last_), sweep.typical_range_m) > map_.cell_m()) {
    last_ = pose;
    insertions_in_place_ = 0;
  }
  if (insertions_in_place_ == kMostInsertionsInPlace) return;
  ++insertions_in_place_;
  waiting_ = {scan.sweep, pose, estimator.motion_of(state, scan, pose.position)};
}

void IntensityFusion::map_waiting() const {
  if (const std::optional<SettledScan> scan = std::exchange(waiting_, std::nullopt)) {
    map_.insert(place_contrast(scan->sweep->contrast, scan->motion, scan->pose.position), scan->sweep->typical_range_m);
  }
}

Solution IntensityFusion::refine(Solution solution, const Estimator& estimator) const {
  const WindowScan& scan = solution.state.newest;
  if (!solution.degenerate() || scan.sweep->contrast.empty() || scan.terms.empty()) return solution;
  map_waiting();
  if (map_.empty()) return solution;
  const Spectrum geometry = geometry_of(scan);
  Directions open;
  for (int i = 0; i < scan.degeneracy.directions(); ++i) open.emplace_back(geometry.vectors.col(i));

  // A pattern that held the last scan is expected at the forecast, and needs less proof.
  const bool follows = solution.state.retired && solution.state.retired->by_intensity;
  for (const bool searches : {false, true}) {
    if (!searches && misses_ > 0) continue;
    Alignment alignment(solution.state, map_, estimator);
    const std::optional<Vector6d> lead = searches ? alignment.search(open) : Vector6d::Zero();
    if (!lead) continue;
    alignment.solve(open, *lead);
    const Directions proven = alignment.proven(open, follows && !searches ? kFollowingSigmas : kProofSigmas);
    if (proven.empty()) continue;
    if (proven.size() < open.size()) alignment.solve(proven, Vector6d::Zero());
    State state = alignment.take_state();
    state.window.back().by_intensity = true;
    if (proven.size() == open.size()) state.window.back().degeneracy.hold();
    return solution_of(std::move(state), solution.fit);
  }
  return solution;
}

// Both are skewed alike, so they are taken as rigid.
std::optional<Vector6d> search_by_intensity(const Sweep& first, const Sweep& later, const WindowScan& scan,
                                            double reach_m) {
  if (first.contrast.empty() || scan.terms.empty()) return std::nullopt;
  const auto as_measured = [](const Sweep& sweep) {
    return place_contrast(sweep.contrast, SweepMotion::rigid({}), Eigen::Vector3d::Zero());
  };
  ContrastMap map;
  map.insert(as_measured(first), first.typical_range_m);
  const Vector6d step =
      step_scale(scan.sweep->typical_range_m).cwiseProduct(geometry_of(scan).vectors.col(0)) * map.cell_m();
  const int reach = static_cast<int>(std::min<double>(reach_m, first.typical_range_m) / map.cell_m());
  const ContrastPeak peak = find_peak(as_measured(later), map, step, reach);
  return peak.sigmas >= kProofSigmas ? std::optional<Vector6d>(peak.place * step) : std::nullopt;
}

bool IntensitySchedule::after(const WindowScan& scan, double period_s) {
  const double now_s = scan.sweep->end_s();
  if (scan.by_intensity) {
    until_s_ = now_s + std::max(kMemoryS, kScansPerTry * period_s);
  } else if (scan.degeneracy.directions() > 0 && (!until_s_ || now_s > *until_s_ + kMemoryS)) {
    until_s_ = now_s + kScansPerTry * period_s;
  }
  return until_s_ && now_s + period_s / 2 < *until_s_;
}

}  // namespace tharsis
