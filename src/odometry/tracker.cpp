#include "odometry/tracker.hpp"

#include <algorithm>
#include <utility>

#include "base/stopwatch.hpp"

namespace tharsis {
namespace {

constexpr int kRetries = 2;
constexpr Inflation kWideBlur{.shift_m = 0.15F, .turn_rad = 0.06F};
/// After this many lost scans the place is taken for a new one.
constexpr int kLostScansToRenew = 20;
/// The best of a wide search always fits somewhat, so a poor one is passed over for this many scans.
constexpr int kChoosyScans = 5;
/// A prediction that may be further off than this is beyond the reach of the pairs.
constexpr double kSearchShiftM = 0.25;
constexpr double kSearchTurnRad = 0.3;
/// A map of fewer keyframes is so sparse that it needs each scan at once.
constexpr int kSparseMapKeyframes = 3;
constexpr double kFirstPoseSigma = 1e-3;
constexpr double kFoundPoseSigma = 0.05;

std::size_t window_size(const Options::Spline& spline) {
  if (spline.window > 0) return spline.window;
  return spline.knot_interval_s == 0 ? std::max(3, spline.order) : 1;
}

std::function<Pose(double)> steady_to(const MovingPose& end, double end_s) {
  return [=](double time_s) { return end.pose.plus(end.velocity * (time_s - end_s)); };
}

}  // namespace

Tracker::Tracker(const Options& options, int threads, ImuStream& imu, Warnings& warnings)
    : searches_(options.registration.search),
      window_size_(window_size(options.spline)),
      warnings_(warnings),
      workers_(threads),
      map_(options.map, options.surfels),
      coupling_(options.imu, imu, warnings),
      predictor_(options.spline, imu, coupling_),
      aligner_(options, workers_),
      search_(options),
      keyframes_(options.map),
      judge_(searches_) {
  for (std::size_t i = 0; i <= window_size_; ++i) pool_.push_back(std::make_unique<WindowScan>());
}

Estimate Tracker::track(const Sweep& sweep) {
  StageTimes times;
  cross_gap(sweep, times);
  WindowScan& scan = admit(sweep);
  const Fit fit = register_newest(times);
  const Status status = judge(scan, fit);
  Estimate result = estimate(status, fit);
  result.keyframe = retire(window_size_ - 1, times);
  if (lost_scans_ >= kLostScansToRenew) {
    warnings_.add(Warning::kNewMap, "the old map was not found again: tracking goes on from the predicted pose");
    uncertainty_.note_unanchored();
    renew_map(sweep);
  }
  result.times = times;
  return result;
}

/// Empties the map and the window, and begins the trajectory over one sweep.
WindowScan& Tracker::start_afresh(const Sweep& sweep, const std::function<Pose(double)>& guess) {
  map_.clear();
  keyframes_.reset();
  judge_.forget();
  window_.clear();
  retired_ = newest_ = nullptr;
  lost_scans_ = 0;

  WindowScan& scan = admit(sweep);
  window_.clear();
  predictor_.start(trajectory_, scan, guess, kFirstPoseSigma);
  reached_s_ = sweep.end_s();
  const SplineSample now = trajectory_.spline.sample(reached_s_);
  recovery_.note_tracked(reached_s_, {now.pose, now.velocity});
  last_usable_position_ = now.pose.position;
  map_.follow(now.pose.position);
  return scan;
}

Estimate Tracker::begin(const Sweep& sweep, const std::function<Pose(double)>& guess) {
  uncertainty_.clear();
  WindowScan& scan = start_afresh(sweep, guess);
  Estimate result = estimate(Status::kOk, {});
  result.covariance.setZero();
  result.keyframe = offer_keyframe(scan, result.times);
  return result;
}

void Tracker::renew_map(const Sweep& sweep) {
  const SplineSample now = trajectory_.spline.sample(sweep.end_s());
  StageTimes times;
  offer_keyframe(start_afresh(sweep, steady_to({now.pose, now.velocity}, sweep.end_s())), times);
}

WindowScan& Tracker::admit(const Sweep& sweep) {
  const auto spare = [&](const std::unique_ptr<WindowScan>& scan) {
    return scan.get() != retired_ && std::find(window_.begin(), window_.end(), scan.get()) == window_.end();
  };
  const Degeneracy last_degeneracy = newest_ != nullptr ? newest_->degeneracy : Degeneracy();
  newest_ = std::find_if(pool_.begin(), pool_.end(), spare)->get();
  newest_->sweep = sweep;
  newest_->usable = sweep.usable();
  newest_->surfelized = false;
  newest_->mappable = true;
  newest_->matched_share = 1;
  newest_->degeneracy = last_degeneracy;
  window_.push_back(newest_);
  return *newest_;
}

void Tracker::cross_gap(const Sweep& sweep, StageTimes& times) {
  if (predictor_.one_segment()) return;
  if (sweep.start_s() - reached_s_ < kGapS) {
    const WindowScan* oldest = retired_ != nullptr ? retired_ : window_.empty() ? nullptr : window_.front();
    double needed_s = std::min(reached_s_, sweep.start_s());
    if (oldest != nullptr) needed_s = std::min(needed_s, oldest->sweep.start_s());
    trajectory_.forget_before(needed_s);
    uncertainty_.carry(trajectory_.prior);
    return;
  }
  retire(0, times);
  if (retired_ != nullptr) offer_keyframe(*std::exchange(retired_, nullptr), times);
  predictor_.coast(trajectory_, reached_s_, sweep.start_s());
  reached_s_ = sweep.start_s();
}

Fit Tracker::register_newest(StageTimes& times) {
  const double end_s = newest_->sweep.end_s();
  const double from_s = std::exchange(reached_s_, std::max(reached_s_, end_s));
  if (coupling_.coupled()) unextended_ = trajectory_;
  bool with_imu = predictor_.extend(trajectory_, window_, from_s);
  if (!newest_->usable) return {};
  const Eigen::Vector3d position = trajectory_.spline.pose(end_s).position;
  map_.follow(position);
  // After a long way without points, the map of this place is from afar, where they thin out with the range squared.
  const double ranges = (position - last_usable_position_).norm() / newest_->sweep.typical_range_m;
  if (ranges > 1) judge_.expect_overlap(1 / (ranges * ranges));

  for (;;) {
    const Inflation inflation = predictor_.inflation(trajectory_, end_s);
    predicted_ = trajectory_;
    const Fit fit = align(window_, inflation, times);
    // After a gap, a pose that is metres off along a corridor fits as well as the true one.
    const bool out_of_reach = (inflation.shift_m > kSearchShiftM || inflation.turn_rad > kSearchTurnRad) &&
                              (lost_scans_ > 0 || end_s - recovery_.last_tracked_s() > kGapS);
    lost_from_ = out_of_reach && lost_scans_ < kChoosyScans ? Verdict::kSuspect : Verdict::kLost;
    if (searches_ && (out_of_reach || judge_.verdict(fit) >= Verdict::kSuspect)) return recover(inflation, fit, times);
    if (is_lost(fit)) trajectory_ = predicted_;
    if (!with_imu || coupling_.withstands(trajectory_.prior.cost() - predicted_.prior.cost())) return fit;
    trajectory_ = unextended_;
    with_imu = predictor_.extend(trajectory_, window_, from_s);
  }
}

// A fit that is worse than usual mostly comes from a jerk that the inflation did not cover.
Fit Tracker::align(std::span<WindowScan* const> window, const Inflation& inflation, StageTimes& times) {
  const double cost = trajectory_.prior.cost();
  Fit fit = aligner_.align(window, map_, trajectory_, inflation, times);
  // The sweep's end can be out of reach while the rest fits well. Then it has at least pulled hard at the prediction.
  if (searches_ && !coupling_.coupled() && judge_.jerked(trajectory_.prior.cost() - cost)) {
    predictor_.expect_jerks();
    fit = aligner_.align(window, map_, trajectory_, kWideBlur, times);
  }
  for (int retry = 0; searches_ && retry < kRetries && judge_.verdict(fit) != Verdict::kGood; ++retry) {
    predictor_.expect_jerks();
    fit = aligner_.align(window, map_, trajectory_, kWideBlur, times);
  }
  return fit;
}

/// Leaves the trajectory at the better of the search's and the plain result, or at the prediction if neither fits.
Fit Tracker::recover(const Inflation& inflation, const Fit& plain, StageTimes& times) {
  const Sweep& sweep = newest_->sweep;
  const Pose registered = trajectory_.spline.pose(sweep.end_s());
  trajectory_ = predicted_;
  const SplineSample predicted = trajectory_.spline.sample(sweep.end_s());
  // Without an IMU, a wrong turn rate is the likeliest cause, and none is the safer guess.
  Vector6d velocity = predicted.velocity;
  if (!coupling_.coupled()) velocity.tail<3>().setZero();
  const Pose T_end_odom = predicted.pose.inverse();
  const auto to_end = [&](double time_s) {
    return T_end_odom * predicted.pose.plus(velocity * (time_s - sweep.last_s));
  };
  search_.set_cloud(sweep.points, SweepMotion::fit(sweep.first_s, sweep.last_s, to_end), sweep.typical_range_m, map_);
  const MovingPose found = recovery_.find(search_, map_, sweep.end_s(), {predicted.pose, velocity}, registered,
                                          inflation, coupling_.coupled());
  predictor_.start(trajectory_, *newest_, steady_to(found, sweep.end_s()), kFoundPoseSigma);
  map_.follow(found.pose.position);
  Fit fit = align({&newest_, 1}, kWideBlur, times);
  if (!is_lost(fit) && (is_lost(plain) || fit.weight > plain.weight)) {
    window_.assign(1, newest_);
    retired_ = nullptr;
    uncertainty_.cut();
    return fit;
  }
  trajectory_ = predicted_;
  map_.follow(predicted.pose.position);
  if (!is_lost(plain)) fit = align(window_, inflation, times);
  if (is_lost(fit)) trajectory_ = predicted_;
  return fit;
}

Status Tracker::judge(WindowScan& scan, const Fit& fit) {
  if (!scan.usable) return Status::kPredicted;
  const SplineSample now = trajectory_.spline.sample(scan.sweep.end_s());
  last_usable_position_ = now.pose.position;
  if (is_lost(fit)) {
    warnings_.add(Warning::kLost, "the track was lost: such scans have the status 'lost' and a predicted pose");
    scan.usable = false;
    scan.degeneracy = {};
    ++lost_scans_;
    return Status::kLost;
  }
  lost_scans_ = 0;
  scan.matched_share = fit.weight / fit.surfels;
  scan.mappable = judge_.verdict(fit) == Verdict::kGood;
  judge_.learn(fit);
  recovery_.note_tracked(scan.sweep.end_s(), {now.pose, now.velocity});
  return scan.degeneracy.directions() > 0 ? Status::kDegenerate : Status::kOk;
}

Estimate Tracker::estimate(Status status, const Fit& fit) {
  const double time_s = newest_->sweep.end_s();
  const SplineSample now = trajectory_.spline.sample(time_s);
  aligner_.factorize(window_, trajectory_, uncertainty_.posterior());
  const Matrix6d to_sensor = rotate_tangent(now.pose.rotation.conjugate());
  Estimate result;
  result.T_odom_lidar = now.pose.isometry();
  result.status = status;
  result.twist = to_sensor * now.velocity;
  result.twist_covariance =
      to_sensor * velocity_covariance(uncertainty_.posterior(), trajectory_.spline, time_s) * to_sensor.transpose();
  result.covariance = uncertainty_.add(time_s, now);
  if (status == Status::kDegenerate) uncertainty_.note_unanchored();
  result.points = static_cast<int>(newest_->sweep.points.size());
  result.surfels = fit.surfels;
  result.matches = static_cast<int>(std::lround(fit.weight));
  result.kappa = fit.kappa();
  return result;
}

/// Returns whether a keyframe was made.
bool Tracker::retire(std::size_t keep, StageTimes& times) {
  bool keyframe = false;
  while (window_.size() > keep) {
    WindowScan& scan = *window_.front();
    window_.erase(window_.begin());
    if (predictor_.one_segment()) {
      keyframe |= offer_keyframe(scan, times);
      continue;
    }
    Aligner::absorb(scan, trajectory_);
    if (retired_ != nullptr) keyframe |= offer_keyframe(*retired_, times);
    retired_ = &scan;
    if (keyframes_.count() < kSparseMapKeyframes) keyframe |= offer_keyframe(*std::exchange(retired_, nullptr), times);
  }
  return keyframe;
}

bool Tracker::offer_keyframe(WindowScan& scan, StageTimes& times) {
  if (!scan.usable || !scan.mappable) return false;
  const Stopwatch stopwatch(times.map_ms);
  const TimedPose middle{scan.sweep.middle_s(), trajectory_.spline.pose(scan.sweep.middle_s())};
  const bool degenerate = scan.degeneracy.directions() > 0;
  if (!predictor_.one_segment()) {
    coupling_.observe(middle, degenerate, trajectory_);
    if (!degenerate) predictor_.learn_agility(middle);
  }
  if (!keyframes_.accepts(middle.pose, scan.sweep.typical_range_m, scan.matched_share)) return false;
  keyframes_.insert(scan.sweep, aligner_.motion_of(scan, map_, trajectory_.spline), middle.pose, map_);
  if (!degenerate) uncertainty_.note_keyframe();
  return true;
}

std::optional<Pose> Tracker::pose_at(double time_s) const {
  const Spline& spline = trajectory_.spline;
  if (newest_ == nullptr || time_s < std::min(spline.start_s(), newest_->sweep.start_s()) - 1e-6) return std::nullopt;
  const double known_until_s = predictor_.one_segment() ? std::max(spline.end_s(), reached_s_) : reached_s_;
  return time_s <= known_until_s ? spline.pose(time_s) : coupling_.pose_ahead(trajectory_, known_until_s, time_s);
}

SweepMotion Tracker::deskewing() const {
  if (newest_ == nullptr) return SweepMotion::rigid({});
  const Sweep& sweep = newest_->sweep;
  const SweepMotion motion = placing();
  const Pose T_end_map = map_.local(trajectory_.spline.pose(sweep.end_s())).inverse();
  return SweepMotion::fit(sweep.first_s, sweep.last_s,
                          [&](double time_s) { return T_end_map * motion.pose(static_cast<float>(time_s)); });
}

}  // namespace tharsis
