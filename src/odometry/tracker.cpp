#include "odometry/tracker.hpp"

#include <algorithm>
#include <array>

#include "registration/stopwatch.hpp"

namespace tharsis {
namespace {

constexpr double kLeastMatches = 10.0;
/// A scan fits unless the share of its sharp surfels that match has fallen to this part of the usual.
constexpr double kLostShare = 0.6;
constexpr int kLeastSharpPairs = 30;
/// After this many lost scans the place is taken for a new one.
constexpr int kLostScansToRenew = 20;
/// A longer time between sweeps is crossed in steps.
constexpr double kGapS = 0.45;
/// A prediction that may be further off than this is beyond the reach of the pairs.
constexpr double kSearchShiftM = 0.25;
constexpr double kSearchTurnRad = 0.3;
constexpr double kFirstPoseSigma = 1e-3;
constexpr double kFoundPoseSigma = 0.05;
constexpr double kBlurScale = 1.0;
constexpr int kLag = 1;

double quality(const Fit& fit) { return fit.sharp_weight / std::max(fit.sharp_pairs, 1); }

std::size_t window_size(const Options::Spline& spline) {
  if (spline.window > 0) return spline.window;
  return spline.knot_interval_s == 0 ? std::max(3, spline.order) : 1;
}

}  // namespace

Tracker::Tracker(const Options& options, int threads, ImuStream& imu, Warnings& warnings)
    : options_(options),
      window_size_(window_size(options.spline)),
      warnings_(warnings),
      workers_(threads),
      map_(options.map, options.surfels),
      coupling_(options.imu, imu, warnings),
      predictor_(options.spline, imu, coupling_),
      aligner_(options, workers_),
      search_(options),
      keyframes_(options.map) {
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

Estimate Tracker::begin(const Sweep& sweep, const std::function<Pose(double)>& guess) {
  uncertainty_.clear();
  map_.clear();
  keyframes_.reset();
  window_.clear();
  retired_ = nullptr;
  usual_quality_ = 0;
  lost_scans_ = 0;
  WindowScan& scan = admit(sweep);
  window_.clear();
  predictor_.start(trajectory_, scan, guess, kFirstPoseSigma);
  reached_s_ = sweep.end_s();
  last_good_ = {reached_s_, guess(reached_s_)};
  last_good_velocity_ = trajectory_.spline.sample(reached_s_).velocity;

  Estimate result = estimate(Status::kOk, {});
  result.covariance.setZero();
  map_.follow(last_good_.pose.position);
  result.keyframe = offer_keyframe(scan, result.times);
  return result;
}

void Tracker::renew_map(const Sweep& sweep) {
  const SplineSample now = trajectory_.spline.sample(reached_s_);
  map_.clear();
  keyframes_.reset();
  window_.clear();
  retired_ = nullptr;
  WindowScan& scan = admit(sweep);
  restart_at(scan, now.pose, now.velocity, kFirstPoseSigma);
  window_.clear();
  usual_quality_ = 0;
  lost_scans_ = 0;
  last_good_ = {reached_s_, now.pose};
  StageTimes times;
  offer_keyframe(scan, times);
}

WindowScan& Tracker::admit(const Sweep& sweep) {
  const auto spare = [&](const std::unique_ptr<WindowScan>& scan) {
    return scan.get() != retired_ && std::find(window_.begin(), window_.end(), scan.get()) == window_.end();
  };
  newest_ = std::find_if(pool_.begin(), pool_.end(), spare)->get();
  newest_->sweep = sweep;
  newest_->usable = sweep.usable();
  newest_->surfelized = false;
  newest_->matched_share = 1;
  newest_->degeneracy = {};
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
  const Sweep& sweep = newest_->sweep;
  const double from_s = std::exchange(reached_s_, std::max(reached_s_, sweep.end_s()));
  if (coupling_.coupled()) saved_ = trajectory_;
  bool with_imu = predictor_.extend(trajectory_, window_, from_s);
  if (!newest_->usable) return {};
  map_.follow(trajectory_.spline.pose(sweep.end_s()).position);

  for (;;) {
    Blur blur = predictor_.blur(trajectory_, sweep.end_s());
    blur = {blur.shift_m * (float)kBlurScale, blur.turn_rad * (float)kBlurScale};
    const Trajectory predicted = trajectory_;
    const Fit fit = aligner_.align(window_, map_, trajectory_, blur, times);
    const double pull = trajectory_.prior.cost() - predicted.prior.cost();
    const bool far = blur.shift_m > kSearchShiftM || blur.turn_rad > kSearchTurnRad;
    const bool surprising = far && (lost_scans_ > 0 || sweep.end_s() - last_good_.time_s > kGapS);
    if (with_imu && !surprising && fits(fit) && !coupling_.withstands(pull)) {
      trajectory_ = saved_;
      with_imu = predictor_.extend(trajectory_, window_, from_s);
      continue;
    }
    if (!options_.registration.search || (fits(fit) && !surprising)) return fit;
    saved_ = trajectory_;
    trajectory_ = predicted;
    return recover(blur, fit, times);
  }
}

void Tracker::restart_at(WindowScan& scan, const Pose& pose, const Vector6d& velocity, double pose_sigma) {
  const double end_s = scan.sweep.end_s();
  predictor_.start(trajectory_, scan, [&](double time_s) { return pose.plus(velocity * (time_s - end_s)); }, pose_sigma);
  uncertainty_.cut();
  map_.follow(pose.position);
}

// The trajectory holds the prediction, and `saved_` what plain registration made of it.
Fit Tracker::recover(const Blur& blur, const Fit& /*fit*/, StageTimes& times) {
  WindowScan& scan = *newest_;
  const Sweep& sweep = scan.sweep;
  const SplineSample predicted = trajectory_.spline.sample(sweep.end_s());
  search_.set_cloud(sweep.points, deskewing(), sweep.typical_range_m);
  const std::array<Pose, 2> guesses = {saved_.spline.pose(sweep.end_s()),
                                       Pose{last_good_.pose.rotation, predicted.pose.position}};
  const Pose found = search_.search(map_, guesses, std::clamp(3.0 * blur.shift_m, 2.0, 30.0),
                                    std::max(2.0 * blur.turn_rad, 0.4));

  // A carrier mostly keeps its velocity in its own frame.
  Vector6d velocity = rotate_tangent(found.rotation * predicted.pose.rotation.conjugate()) * predicted.velocity;
  if (!coupling_.coupled()) {
    velocity.head<3>() = found.rotation * (last_good_.pose.rotation.conjugate() * last_good_velocity_.head<3>());
  }
  saved_ = trajectory_;
  restart_at(scan, found, velocity, kFoundPoseSigma);
  const std::array<WindowScan*, 1> alone = {&scan};
  const Fit fit = aligner_.align(alone, map_, trajectory_, {.shift_m = 0.1F, .turn_rad = 0.03F}, times);
  if (fits(fit)) {
    window_.assign(1, &scan);
    retired_ = nullptr;
  } else {
    trajectory_ = saved_;
  }
  return fit;
}

bool Tracker::fits(const Fit& fit) const {
  if (fit.weight < kLeastMatches) return false;
  return !options_.registration.search || fit.sharp_pairs < kLeastSharpPairs ||
         quality(fit) >= kLostShare * usual_quality_;
}

Status Tracker::judge(WindowScan& scan, const Fit& fit) {
  if (!scan.usable) return Status::kPredicted;
  if (!fits(fit)) {
    warnings_.add(Warning::kLost, "the track was lost: such scans have the status 'lost' and a predicted pose");
    scan.usable = false;
    ++lost_scans_;
    return Status::kLost;
  }
  lost_scans_ = 0;
  scan.matched_share = fit.weight / fit.surfels;
  if (fit.sharp_pairs >= kLeastSharpPairs) {
    usual_quality_ += (usual_quality_ > 0 ? 0.1 : 1.0) * (quality(fit) - usual_quality_);
  }
  const SplineSample now = trajectory_.spline.sample(scan.sweep.end_s());
  last_good_ = {scan.sweep.end_s(), now.pose};
  last_good_velocity_ = now.velocity;
  return scan.degeneracy.directions() > 0 ? Status::kDegenerate : Status::kOk;
}

Estimate Tracker::estimate(Status status, const Fit& fit) {
  const double time_s = newest_->sweep.end_s();
  const SplineSample now = trajectory_.spline.sample(time_s);
  aligner_.factorize(window_, map_, trajectory_, uncertainty_.posterior());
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
    Aligner::absorb(scan, map_, trajectory_);
    if (retired_ != nullptr) keyframe |= offer_keyframe(*retired_, times);
    retired_ = &scan;
    if (kLag == 0) keyframe |= offer_keyframe(*std::exchange(retired_, nullptr), times);
  }
  return keyframe;
}

bool Tracker::offer_keyframe(WindowScan& scan, StageTimes& times) {
  if (!scan.usable) return false;
  const Stopwatch stopwatch(times.map_ms);
  const TimedPose middle{scan.sweep.middle_s(), trajectory_.spline.pose(scan.sweep.middle_s())};
  const bool degenerate = scan.degeneracy.directions() > 0;
  if (!predictor_.one_segment()) coupling_.observe(middle, degenerate, trajectory_);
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
  const SweepMotion motion = aligner_.motion_of(*newest_, map_, trajectory_.spline);
  const Pose T_end_map = map_.local(trajectory_.spline.pose(sweep.end_s())).inverse();
  return SweepMotion::fit(sweep.first_s, sweep.last_s,
                          [&](double time_s) { return T_end_map * motion.pose(static_cast<float>(time_s)); });
}

}  // namespace tharsis
