#include <stdexcept>

#include "mapping/map_data.hpp"
#include "mapping/path.hpp"
#include "mapping/place_search.hpp"
#include "mapping/submap_builder.hpp"

namespace tharsis {
namespace {

constexpr double kSearchIntervalS = 0.35;
/// After this many searches in vain, they get rarer.
constexpr int kEagerSearches = 12;
constexpr double kIdleSearchIntervalS = 1.5;
constexpr int kMostQueryKeyframes = 60;
constexpr mapping::Tolerance kInitialPoseTolerance{7, 0.7};
/// Two searches in a row must agree.
constexpr mapping::Tolerance kAgreement{0.5, 0.03};

constexpr std::size_t kProbes = 1200;
/// The share of a scan that lies on the map's surfaces may fall to this part of what was usual.
constexpr double kLeastRelativeFit = 0.5;
constexpr double kLeastInlierShare = 0.1;
constexpr int kMostMisfits = 5;

}  // namespace

using namespace mapping;

class Localizer::Impl {
 public:
  Impl(std::shared_ptr<const Map::Data> map, const Options::Points& ranges)
      : map_(std::move(map)), sampler_(ranges), search_(map_->submaps) {}

  void set_initial_pose(const Pose& T_map_lidar) {
    initial_pose_ = T_map_lidar;
    adrift_ = true;
    unlock();
  }

  Estimate add_scan(const ScanView& scan, Estimate estimate, const Odometry& odometry) {
    const Pose T_odom_lidar = Pose::from(estimate.T_odom_lidar);
    if (!estimate.skipped) {
      predict(estimate, odometry);
      // Start-up may still move the provisional poses.
      if (is_tracked(estimate) && !estimate.provisional) {
        const Sample sample = sampler_.sample(scan, odometry);
        if (!locked) search(sample, estimate, odometry);
        if (locked) correct(sample, T_odom_lidar);
      }
    }
    if (!T_map_odom) {
      estimate.status = Status::kSearching;
      return estimate;
    }
    if (adrift_ && estimate.status != Status::kLost) estimate.status = Status::kSearching;
    estimate.T_odom_lidar = (*T_map_odom * T_odom_lidar).isometry();
    estimate.covariance = covariance_;
    return estimate;
  }

  std::optional<Pose> T_map_odom;
  bool locked = false;

 private:
  /// Where the sensor should be while it is not locked.
  struct Belief {
    Pose T_map_odom;
    Tolerance tolerance;
    /// It may be wrong beyond its tolerance: it is the user's guess, or the odometry was blind since.
    bool doubtful = false;
  };

  void predict(const Estimate& estimate, const Odometry& odometry) {
    const Pose T_odom_lidar = Pose::from(estimate.T_odom_lidar);
    const std::optional<double> break_s = breaks_.add(estimate);
    if (initial_pose_) {
      belief_ = {*initial_pose_ * T_odom_lidar.inverse(), kInitialPoseTolerance, true};
      initial_pose_.reset();
    }
    if (last_) {
      const Pose moved = last_->T_odom_lidar.inverse() * T_odom_lidar;
      const double travel_m = moved.position.norm();
      if (belief_) {
        belief_->tolerance = {belief_->tolerance.shift_m + 0.05 * travel_m,
                              belief_->tolerance.turn_rad + travel_m / 1e3};
        belief_->doubtful = belief_->doubtful || break_s || !is_tracked(estimate);
      }
      if (T_map_odom) {
        const double blind_s = is_tracked(estimate) ? 0 : std::abs(seconds_between(last_->stamp_ns, estimate.stamp_ns));
        const Matrix6d step =
            odometry_covariance(odometry, last_->stamp_ns, estimate.stamp_ns, travel_m, break_s.value_or(blind_s));
        covariance_ = (Motion{*T_map_odom * last_->T_odom_lidar, covariance_} * Motion{moved, step}).covariance;
      }
    }
    // Tracking pairs each point with the cell it falls in, so from further off it would settle on any floor and wall.
    const bool vague =
        locked && std::sqrt(covariance_.diagonal().head<3>().maxCoeff()) > map_->submaps[submap_].cell_m();
    if (break_s || vague) unlock();
    adrift_ = adrift_ || break_s;
    last_ = {estimate.stamp_ns, T_odom_lidar};
  }

  void search(const Sample& sample, const Estimate& estimate, const Odometry& odometry) {
    const Pose T_odom_lidar = Pose::from(estimate.T_odom_lidar);
    if (!last_search_ns_) last_search_ns_ = estimate.stamp_ns;
    const double interval_s = searches_ < kEagerSearches || proposal_ ? kSearchIntervalS : kIdleSearchIntervalS;
    const bool due = std::abs(seconds_between(*last_search_ns_, estimate.stamp_ns)) >= interval_s;
    if (query_.fullness() >= 1 || query_.keyframes() >= kMostQueryKeyframes) query_.clear();
    query_.add(sample, T_odom_lidar, measured_up(estimate, odometry));
    if (!due || query_.keyframes() < 2) return;
    last_search_ns_ = estimate.stamp_ns;
    ++searches_;

    const Submap query = query_.build();
    std::optional<PlaceSearch::Hint> hint;
    if (belief_) hint = {belief_->T_map_odom * query.pose, belief_->tolerance, belief_->doubtful};
    const std::optional<Pose> found = search_.find(query, hint);
    const std::optional<Pose> earlier = std::exchange(proposal_, std::nullopt);
    if (!found) return;
    proposal_ = *found * query.pose.inverse();
    if (earlier && kAgreement.admits(*earlier * T_odom_lidar, *proposal_ * T_odom_lidar))
      lock(*proposal_, T_odom_lidar);
  }

  void lock(const Pose& found, const Pose& T_odom_lidar) {
    T_map_odom = found;
    covariance_ = isotropic_covariance(0.1, 0.01);
    submap_ = search_.by_distance((found * T_odom_lidar).position).front().second;
    locked = true;
    adrift_ = false;
    misfits_ = 0;
    usual_share_ = 0;
  }

  void unlock() {
    locked = false;
    searches_ = 0;
    last_search_ns_.reset();
    proposal_.reset();
    query_.clear();
  }

  /// Where the mapping run passed twice, its drift lies between the passes, so the present one is preferred.
  void choose_submap(const Eigen::Vector3d& position) {
    std::pair<double, std::size_t> best{std::numeric_limits<double>::infinity(), submap_};
    for (std::size_t i = 0; i < map_->submaps.size(); ++i) {
      const double handicap_cells = i == submap_ ? 0 : i + 1 == submap_ || i == submap_ + 1 ? 0.5 : 4;
      best = std::min(best, {search_.distance_m(i, position) + handicap_cells * map_->submaps[i].cell_m(), i});
    }
    if (best.second != submap_) search_.forget_targets();
    submap_ = best.second;
  }

  void correct(const Sample& sample, const Pose& T_odom_lidar) {
    if (sample.points.empty() || !T_map_odom) return;
    const Motion predicted{*T_map_odom * T_odom_lidar, covariance_};
    choose_submap(predicted.T_a_b.position);
    const Submap& submap = map_->submaps[submap_];
    std::vector<Probe> probes;
    for (const Eigen::Vector3f& point : sample.points) probes.push_back({point});
    keep_evenly(probes, kProbes);
    const Match match = track(probes, search_.target(submap_), Motion{submap.pose.inverse()} * predicted);

    const bool fits = match.inlier_share >= std::max(kLeastInlierShare, kLeastRelativeFit * usual_share_) &&
                      search_.distance_m(submap_, predicted.T_a_b.position) < 1.5 * submap.range_m &&
                      match.motion.covariance.allFinite();
    if (!fits) {
      if (++misfits_ >= kMostMisfits) unlock();
      return;
    }
    misfits_ = 0;
    usual_share_ += (usual_share_ == 0 ? 1 : 0.02) * (match.inlier_share - usual_share_);
    const Motion corrected = Motion{submap.pose} * match.motion;
    T_map_odom = corrected.T_a_b * T_odom_lidar.inverse();
    T_map_odom->rotation.normalize();
    covariance_ = (corrected.covariance + corrected.covariance.transpose()) / 2;
    belief_ = {*T_map_odom, {3 + 3 * std::sqrt(covariance_.diagonal().head<3>().sum()), 0.2}};
  }

  std::shared_ptr<const Map::Data> map_;
  Sampler sampler_;
  PlaceSearch search_;
  std::optional<Path::Scan> last_;
  /// Of the LiDAR's pose in `map`.
  Matrix6d covariance_ = Matrix6d::Zero();

  Breaks breaks_;
  /// The odometry does not link the pose to the last lock.
  bool adrift_ = false;
  std::optional<Pose> initial_pose_;
  std::optional<Belief> belief_;
  SubmapBuilder query_;
  std::optional<TimeNs> last_search_ns_;
  int searches_ = 0;
  /// T_map_odom by the last search.
  std::optional<Pose> proposal_;

  std::size_t submap_ = 0;
  double usual_share_ = 0;
  int misfits_ = 0;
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

Estimate Localizer::add_scan(const ScanView& scan, const Estimate& estimate, const Odometry& odometry) {
  return impl_->add_scan(scan, estimate, odometry);
}

std::optional<Eigen::Isometry3d> Localizer::T_map_odom() const {
  if (!impl_->T_map_odom) return std::nullopt;
  return impl_->T_map_odom->isometry();
}

bool Localizer::locked() const { return impl_->locked; }

}  // namespace tharsis
