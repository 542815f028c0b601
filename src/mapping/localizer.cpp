#include <stdexcept>

#include "mapping/corroboration.hpp"
#include "mapping/map_data.hpp"
#include "mapping/path.hpp"
#include "mapping/place_search.hpp"
#include "mapping/registration.hpp"
#include "mapping/submap_builder.hpp"

namespace tharsis {
namespace {

/// Between two searches, and between two checks of a lock.
constexpr double kSearchIntervalS = 0.35;
/// A query gathers scans for this long. Once the first has failed, searches get rarer.
constexpr double kQueryS = 5;
constexpr double kIdleSearchIntervalS = 1.5;
constexpr mapping::Tolerance kInitialPoseTolerance{7, 0.7};
/// Two searches in a row must agree.
constexpr mapping::Tolerance kAgreement{0.5, 0.03};

mapping::Submap submap_of(const mapping::Keyframe& keyframe, const Pose& T_map_lidar) {
  mapping::SubmapBuilder builder;
  builder.add(keyframe, T_map_lidar);
  return builder.build();
}

}  // namespace

using namespace mapping;

class Localizer::Impl {
 public:
  Impl(std::shared_ptr<const Map::Data> map, const Options::Points& ranges)
      : map_(std::move(map)), ranges_(ranges), search_(map_->submaps) {}

  void set_initial_pose(const Pose& T_map_lidar) {
    initial_pose_ = T_map_lidar;
    lose_place();
  }

  Estimate add(const Frame& frame, Estimate estimate) {
    const Pose T_odom_lidar = Pose::from(estimate.T_odom_lidar);
    if (!estimate.skipped) {
      predict(estimate, frame);
      // Start-up may still move the provisional poses.
      if (is_tracked(estimate) && !estimate.provisional) {
        update(keyframe_of(frame, ranges_), estimate.stamp_ns, T_odom_lidar);
      }
    }
    if (!T_map_odom || (state == State::kSearching && estimate.status != Status::kLost)) {
      estimate.status = Status::kSearching;
      estimate.reason = Reason::kNotLocalized;
    }
    if (!T_map_odom) return estimate;
    estimate.T_odom_lidar = (*T_map_odom * T_odom_lidar).isometry();
    estimate.covariance = covariance_;
    return estimate;
  }

  enum class State {
    kSearching,  ///< Nothing links the pose to the map.
    kCarried,    ///< The odometry carries it on from the last lock.
    kLocked,
  };

  std::optional<Pose> T_map_odom;
  State state = State::kSearching;
  Estimate latest;

 private:
  using Source = PlaceSearch::Source;

  /// Where the sensor should be while it is not locked.
  struct Belief {
    Pose T_map_odom;
    Tolerance tolerance;
    Source source = Source::kOdometry;
  };

  const Submap& submap() const { return map_->submaps[submap_]; }

  void enter(State next) {
    state = next;
    eager_ = true;
    entered_ns_.reset();
    proposal_.reset();
    corroboration_ = {};
    query_.clear();
  }

  void lose_place() {
    if (belief_) belief_->source = Source::kGuess;
    enter(State::kSearching);
  }

  void predict(const Estimate& estimate, const Frame& frame) {
    const Pose T_odom_lidar = Pose::from(estimate.T_odom_lidar);
    const std::optional<double> break_s = breaks_.add(estimate);
    if (break_s) lose_place();
    if (last_) {
      const Pose moved = last_->T_odom_lidar.inverse() * T_odom_lidar;
      const double travel_m = moved.position.norm();
      if (belief_) belief_->tolerance = belief_->tolerance + drift_over(travel_m, kWorstDrift);
      if (T_map_odom) {
        const double blind_s = is_tracked(estimate) ? 0 : std::abs(seconds_between(last_->stamp_ns, estimate.stamp_ns));
        const Matrix6d step =
            odometry_covariance(frame, last_->stamp_ns, estimate.stamp_ns, travel_m, break_s.value_or(blind_s));
        covariance_ = (Motion{*T_map_odom * last_->T_odom_lidar, covariance_} * Motion{moved, step}).covariance;
      }
    }
    if (initial_pose_) {
      belief_ = {*initial_pose_ * T_odom_lidar.inverse(), kInitialPoseTolerance, Source::kUser};
      initial_pose_.reset();
    }
    last_ = {estimate.stamp_ns, T_odom_lidar};
  }

  void update(const Keyframe& keyframe, TimeNs stamp_ns, const Pose& T_odom_lidar) {
    if (keyframe.points.empty()) return;
    const std::optional<Submap> query = query_if_due(keyframe, stamp_ns, T_odom_lidar);
    const bool checks = query && state == State::kLocked;
    if (query && !checks) search(*query, keyframe, T_odom_lidar);
    if (state == State::kSearching || !T_map_odom) return;

    const Motion predicted{*T_map_odom * T_odom_lidar, covariance_};
    choose_submap(predicted.T_a_b.position);
    const Motion in_submap = Motion{submap().pose.inverse()} * predicted;
    if (is_contradicted(keyframe, predicted.T_a_b, in_submap.T_a_b)) return lose_place();
    if (checks) check(*query, *T_map_odom * query->pose);
    if (state != State::kLocked) return;

    // A point corresponds to the cell that it falls in, so from further off it would settle on any floor and wall.
    const bool vague = std::sqrt(covariance_.diagonal().head<3>().maxCoeff()) > submap().cell_m();
    if (vague || !submap().reaches(in_submap.T_a_b.position.cast<float>())) return enter(State::kCarried);
    correct(keyframe, in_submap, T_odom_lidar);
  }

  /// Conflicts alone may be traffic that the map has kept, and a poor overlap alone is the map's edge. Both at once are
  /// another place.
  bool is_contradicted(const Keyframe& keyframe, const Pose& T_map_lidar, const Pose& T_submap_lidar) {
    const Share solid = solidity(keyframe.points, {&search_.index(submap_), T_submap_lidar});
    if (!is_refuted(solid)) return false;
    const Submap seen = submap_of(keyframe, T_map_lidar);
    return is_refuted(search_.overlap_at(seen, seen.pose, submap_));
  }

  /// A query's older scans may fit while the odometry has since gone astray. So the last scan alone must not fit
  /// better elsewhere, by so much that most of its points would miss their own cells.
  bool holds_for_scan(const Keyframe& keyframe, const Pose& T_map_lidar) {
    const Submap seen = submap_of(keyframe, T_map_lidar);
    const Pose& T_map_submap = submap().pose;
    const Pose found =
        T_map_submap * register_submap(seen, search_.index(submap_), T_map_submap.inverse() * seen.pose).motion.T_a_b;
    const auto fit = [&](const Pose& pose) { return search_.overlap_at(seen, pose, submap_).at_least(); };
    const Tolerance tolerance{submap().finest_cell_m / 2, kAgreement.rotation_rad};
    return tolerance.admits(found, seen.pose) || fit(found) <= fit(seen.pose);
  }

  /// A place that fits only in part may have changed, or may look like the right one. Then the whole map competes.
  void check(const Submap& query, const Pose& T_map_query) {
    query_.clear();
    const Share seen = search_.overlap_at(query, T_map_query, submap_);
    eager_ = seen.at_most() >= kUnchangedOverlap;
    if (eager_) return;
    const std::optional<Pose> best = search_.find(query, {{T_map_query, kSamePlace, Source::kGuess}});
    if (best && !kSamePlace.admits(*best, T_map_query)) return lose_place();
    if (is_refuted(seen)) enter(State::kCarried);
  }

  std::optional<Submap> query_if_due(const Keyframe& keyframe, TimeNs stamp_ns, const Pose& T_odom_lidar) {
    const auto since_s = [&](TimeNs from_ns) { return std::abs(seconds_between(from_ns, stamp_ns)); };
    if (!entered_ns_) entered_ns_ = queried_ns_ = stamp_ns;
    if (query_.fullness() >= 1 || since_s(query_begun_ns_) >= kQueryS) query_.clear();
    if (query_.keyframes() == 0) query_begun_ns_ = stamp_ns;
    query_.add(keyframe, T_odom_lidar);
    if (state != State::kLocked) eager_ = proposal_ || since_s(*entered_ns_) < kQueryS;
    if (since_s(queried_ns_) < (eager_ ? kSearchIntervalS : kIdleSearchIntervalS)) return std::nullopt;
    queried_ns_ = stamp_ns;
    return query_.build();
  }

  void search(const Submap& query, const Keyframe& keyframe, const Pose& T_odom_lidar) {
    std::optional<PlaceSearch::Hint> hint;
    if (belief_) hint = {belief_->T_map_odom * query.pose, belief_->tolerance, belief_->source};
    const std::optional<Pose> found = search_.find(query, hint);
    const std::optional<Pose> earlier = std::exchange(proposal_, std::nullopt);
    if (!found) return;
    proposal_ = *found * query.pose.inverse();
    const std::size_t nearest = search_.by_distance((*proposal_ * T_odom_lidar).position).front().second;
    const bool expected = hint && hint->tolerance.admits(*found, hint->T_map_query);
    const Share overlap = search_.overlap_at(query, *found, nearest);
    if (!expected && !corroboration_.suffices(query, *found, search_.index(nearest), overlap)) return;
    if (!earlier || !kAgreement.admits(*earlier * T_odom_lidar, *proposal_ * T_odom_lidar)) return;
    submap_ = nearest;
    if (!holds_for_scan(keyframe, *proposal_ * T_odom_lidar)) return;
    T_map_odom = proposal_;
    const double deviation_m = filled_deviation_m(query.finest_cell_m);
    covariance_ = isotropic_covariance(deviation_m, deviation_m / query.range_m);
    enter(State::kLocked);
  }

  /// Where the mapping run passed twice, its drift lies between the passes, so the present one is preferred.
  void choose_submap(const Eigen::Vector3d& position) {
    std::pair<double, std::size_t> best{std::numeric_limits<double>::infinity(), submap_};
    for (std::size_t i = 0; i < map_->submaps.size(); ++i) {
      const double handicap_cells = i == submap_ ? 0 : i + 1 == submap_ || i == submap_ + 1 ? 0.5 : 4;
      best = std::min(best, {search_.distance_m(i, position) + handicap_cells * map_->submaps[i].cell_m(), i});
    }
    if (best.second != submap_) search_.forget_indices();
    submap_ = best.second;
  }

  void correct(const Keyframe& keyframe, const Motion& in_submap, const Pose& T_odom_lidar) {
    const Motion corrected = Motion{submap().pose} * register_scan(keyframe.points, search_.index(submap_), in_submap);
    T_map_odom = corrected.T_a_b * T_odom_lidar.inverse();
    T_map_odom->rotation.normalize();
    covariance_ = (corrected.covariance + corrected.covariance.transpose()) / 2;
    belief_ = {*T_map_odom, {3 + 3 * std::sqrt(covariance_.diagonal().head<3>().sum()), 0.2}};
  }

  std::shared_ptr<const Map::Data> map_;
  Options::Points ranges_;
  PlaceSearch search_;
  Breaks breaks_;
  std::optional<Path::Scan> last_;
  /// Of the LiDAR's pose in `map`.
  Matrix6d covariance_ = Matrix6d::Zero();
  std::size_t submap_ = 0;

  std::optional<Pose> initial_pose_;
  std::optional<Belief> belief_;
  /// T_map_odom by the last search.
  std::optional<Pose> proposal_;
  Corroboration corroboration_;
  SubmapBuilder query_;
  /// Searches of the whole map are costly, so they get rarer where they change nothing.
  bool eager_ = true;
  /// Of the first scan in this state, of the first in the query, and of the last search or check.
  std::optional<TimeNs> entered_ns_;
  TimeNs query_begun_ns_ = 0;
  TimeNs queried_ns_ = 0;
};

Localizer::Localizer(const Map& map, const Options::Points& ranges)
    : impl_(std::make_unique<Impl>(map.data_, ranges)) {}
Localizer::~Localizer() = default;
Localizer::Localizer(Localizer&& other) noexcept = default;
Localizer& Localizer::operator=(Localizer&& other) noexcept = default;

void Localizer::set_initial_pose(const Eigen::Isometry3d& T_map_lidar) {
  if (!is_rigid(T_map_lidar)) throw std::invalid_argument("the initial pose must be a finite rotation and translation");
  impl_->set_initial_pose(Pose::from(T_map_lidar));
}

Estimate Localizer::add_frame(const Frame& frame) { return impl_->latest = impl_->add(frame, frame.estimate()); }

Estimate Localizer::add_scan(const ScanView& /*scan*/, const Estimate& estimate, const Odometry& odometry) {
  return impl_->latest = impl_->add(odometry.frame(), estimate);
}

const Estimate& Localizer::estimate() const { return impl_->latest; }

std::optional<Eigen::Isometry3d> Localizer::T_map_odom() const {
  if (!impl_->T_map_odom) return std::nullopt;
  return impl_->T_map_odom->isometry();
}

bool Localizer::locked() const { return impl_->state == Impl::State::kLocked; }

}  // namespace tharsis
