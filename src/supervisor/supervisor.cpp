#include "supervisor/supervisor.hpp"

#include "base/statistics.hpp"
#include "supervisor/structure.hpp"

namespace tharsis {
namespace {

View view_of(const Solution& solution) {
  return {solution.end.pose, solution.state.newest.sweep->centre, solution.state.newest.sweep->spread_m};
}

}  // namespace

void Supervisor::expect(const State& predicted, const Measured& measured) {
  missed_scans_ = missed_scans_ || measured.after_gap;
  blind_ = missed_scans_ && out_of_reach(predicted.forecast);
  forecast_ = predicted.forecast;
  period_s_ = measured.period_s;
  const auto points = static_cast<double>(measured.sweep->points.size());
  usual_points_ = std::max(points, usual_points_ * std::exp(-std::abs(measured.sweep->end_s() - now_s_) / kMemoryS));
  now_s_ = measured.sweep->end_s();
  unusable_.reset();
  // A simulator gives the same cloud again at rest or in a bare tunnel. On the move between landmarks, no sensor does.
  Eigen::Vector4f fingerprint;
  fingerprint << measured.sweep->centre, measured.sweep->spread_m;
  const double moved_m = displacement_m(forecast_.pose.minus(last_seen_.at.pose), last_range_m_);
  repeats_ = measured.sweep->spread_m > 0 && fingerprint == last_fingerprint_ &&
             (repeats_ || (last_good_.weight > 0 && moved_m > kNormalGate * kRangeNoiseM));
  last_fingerprint_ = fingerprint;
  // A tenth of the usual points can be fitted nearly anywhere, and the prediction is the better pose.
  if (!measured.sweep->usable() || 10 * points < usual_points_ || repeats_) {
    unusable_ = Evidence::kFewPoints;
  } else if (phase_ != Phase::kTracking && is_structureless(*measured.sweep)) {
    unusable_ = Evidence::kNoStructure;
  } else {
    usual_ = usual_.beyond((forecast_.pose.position - last_usable_position_).norm() / last_range_m_);
  }
}

std::vector<Pose> Supervisor::credible_poses() const {
  if (!is_slow(period_s_) && now_s_ - last_seen_.time_s > 3 * period_s_) return {};
  return {forecast_.pose, last_seen_.at.pose};
}

bool Supervisor::expects_routine() const {
  return searches_ && !unusable_ && last_good_.weight > 0 && !is_slow(period_s_) && !out_of_reach(forecast_) &&
         !wants_more_points() && has_passed(last_doubted_sample_s_, now_s_);
}

bool Supervisor::takes_as_routine(const Solution& sampled, const Measured& measured) {
  if (!sampled.degenerate() && !wants_second_solve(sampled) && !doubts_imu(sampled, measured)) return true;
  last_doubted_sample_s_ = now_s_;
  return false;
}

bool Supervisor::doubts_imu(const Solution& solution, const Measured& measured) const {
  if (!is_fused(solution.state.imu_use) || blind_ || unusable_) return false;
  return surprises(solution) || has_slipped(solution.fit) || grade(solution.fit, usual_) != Grade::kGood ||
         is_suspect(solution) || imu_.gyro_is_far_off(solution, *measured.imu);
}

// Only a LiDAR that is sound by itself can speak against the IMU.
bool Supervisor::blames_imu(const Solution& with_imu, const Solution& alone, const Measured& measured) {
  return grade(alone.fit, usual_) == Grade::kGood && alone.state.newest.degeneracy.is_clean() &&
         alone.fit.weight > with_imu.fit.weight - std::sqrt(with_imu.fit.weight) &&
         imu_.disputes(with_imu, alone, measured);
}

// The sweep's end can be out of reach while the rest fits well. Then it has at least surprised the motion model.
bool Supervisor::wants_second_solve(const Solution& solution) const {
  // After a gap, a search follows in any case.
  if (!searches_ || blind_) return false;
  return grade(solution.fit, usual_) != Grade::kGood || has_slipped(solution.fit) ||
         (solution.state.imu_use != ImuUse::kFused && surprises(solution));
}

// A pose that has jumped along a hall fits everywhere but on what faces the jump, which looks like an open direction.
// On the way into a real corridor, though, the inliers stay.
bool Supervisor::is_suspect(const Solution& solution) const {
  return grade(solution.fit, usual_) >= Grade::kSuspect ||
         (solution.degenerate() && has_dropped(solution.fit, last_good_));
}

bool Supervisor::doubts_place(const Solution& plain) const {
  return searches_ && !unusable_ && (blind_ || phase_ != Phase::kTracking || is_suspect(plain));
}

bool Supervisor::starts_search(const Solution& solution) {
  const Sweep& sweep = *solution.state.newest.sweep;
  // A search costs as much as twenty scans, and the next scan would fare no better.
  if (!searches_ || unusable_ || (phase_ == Phase::kLost && sweep.end_s() < last_search_s_ + kMemoryS / 4))
    return false;
  // At a low rate every forecast is out of reach, but a fit that is good and fixes all directions is right all the
  // same.
  const Grade fit = grade(solution.fit, usual_);
  const bool unsure = out_of_reach(solution.state.forecast) && !solution.state.inherited &&
                      (fit != Grade::kGood || solution.degenerate() || has_dropped(solution.fit, last_good_) ||
                       has_slipped(solution.fit));
  if (!(blind_ || unsure || is_suspect(solution)) || is_structureless(sweep)) return false;
  last_search_s_ = sweep.end_s();
  return true;
}

Evidence Supervisor::inspect(const Solution& solution, std::optional<Evidence> contest) const {
  const Sweep& sweep = *solution.state.newest.sweep;
  if (unusable_) return *unusable_;
  const Grade fit = grade(solution.fit, usual_);
  const bool poor = contest ? contest == Evidence::kPoorFit : fit == Grade::kPoor;
  // A single plane leaves three directions open.
  if ((poor || solution.state.newest.degeneracy.directions() > 3) && is_structureless(sweep)) {
    return Evidence::kNoStructure;
  }
  // Once the track is lost, only a search can tell that no other pose fits as well.
  if (poor || (searches_ && blind_ && phase_ == Phase::kLost && last_search_s_ < sweep.end_s()))
    return Evidence::kPoorFit;
  if (contest) return *contest;
  const double jump_m = solution.end.pose.minus(forecast_.pose).head<3>().norm();
  if (last_search_s_ == sweep.end_s() && !out_of_reach(forecast_) && jump_m > 2 * kReach.shift_m) {
    return Evidence::kJumped;
  }
  if (imu_.sensors_disagree()) return Evidence::kSensorsDisagree;
  if (solution.degenerate()) return Evidence::kOpenDirection;
  return fit == Grade::kGood ? Evidence::kGoodFit : Evidence::kDoubtfulFit;
}

Decision Supervisor::decide(const Solution& solution, std::optional<Evidence> contest, Findings& findings) {
  const double now_s = solution.state.newest.sweep->end_s();
  const Evidence evidence = inspect(solution, contest);
  // Nothing is mapped while relocalising, so waiting cannot help once the map no longer holds the pose.
  const bool leaves_map = phase_ == Phase::kRelocalizing && solution.state.newest.degeneracy.directions() > 1;
  // A new map gives up the old one for good, so it is waited for longer.
  const double patience_s = (phase_ == Phase::kLost ? 2 : 1) * std::max(kMemoryS, 3 * period_s_);
  const bool overdue = now_s - phase_since_s_ > patience_s || leaves_map;
  const Decision decision = tharsis::decide(phase_, evidence, overdue);
  if (repeats_) findings.push_back({EventKind::kRepeatedScan});
  if (decision.event) findings.push_back({*decision.event});
  if (decision.next != phase_ || evidence <= Evidence::kNoStructure) {
    phase_since_s_ = now_s;
  }
  phase_ = decision.next;

  missed_scans_ = !decision.accepted();
  last_good_ = evidence == Evidence::kGoodFit ? solution.fit : Fit();
  if (evidence > Evidence::kNoStructure) {
    last_range_m_ = solution.state.newest.sweep->typical_range_m;
    last_usable_position_ = (decision.accepted() ? solution.end.pose : forecast_.pose).position;
  }
  if (!decision.accepted() || blind_ || decision.status == Status::kSearching) imu_.note_jump(now_s);
  if (!decision.accepted()) return decision;
  if (searches_ && phase_ == Phase::kTracking) usual_ = usual_.after(solution.fit, now_s - last_seen_.time_s);
  last_seen_ = last_seen_.after(now_s, solution.end);
  if (solution.degenerate()) last_open_s_ = now_s - period_s_ / 2;
  const View view = view_of(solution);
  if (first_view_ && (view.pose.position - first_view_->pose.position).norm() > first_view_->spread_m)
    first_view_.reset();
  if (first_view_ && in_fixed_frame(*first_view_, view))
    findings.push_back({EventKind::kFixedFrame, view.centre.norm()});
  return decision;
}

void Supervisor::begin_at(const Solution& solution) {
  usual_ = {};
  first_view_ = view_of(solution);
  last_range_m_ = solution.state.newest.sweep->typical_range_m;
  missed_scans_ = false;
  last_seen_ = last_seen_.after(solution.state.reached_s, solution.end);
  last_usable_position_ = solution.end.pose.position;
}

}  // namespace tharsis
