#pragma once

#include <array>
#include <vector>

#include "mapping/beam_errors.hpp"
#include "mapping/path.hpp"
#include "mapping/spool.hpp"

namespace tharsis::mapping {

/// Every scan's points, on a chain of poses through each sweep from its start to its end. A point moves with the
/// two knots around its time, so the odometry's deskewing is corrected, not replaced.
class Sweeps {
 public:
  /// One more than the odometry's spline has for a sensor at 10 Hz, so that the correction can follow its errors.
  static constexpr int kPieces = 3;
  /// Each pose is the LiDAR's.
  using Knots = std::vector<Pose>;

  /// The knots of sweeps that follow each other without a pause, and faster than a carrier sways.
  struct Chain {
    std::size_t first = 0;
    std::size_t last = 0;
  };

  struct Point {
    static constexpr float kTicksPerPiece = 4096;
    /// Its time, counted in knots from its sweep's first.
    float phase() const { return static_cast<float>(ticks) * (1 / kTicksPerPiece); }

    /// In the frame at the sweep's end.
    Eigen::Vector3f position;
    std::uint16_t ticks = 0;
    std::uint16_t beam = 0;
  };

  /// A transform and the sensor's position at each of a sweep's knots, blended linearly between them.
  class Placement {
   public:
    struct Placed {
      Eigen::Vector3f point;
      /// How it moves with its beam's range, and with its elevation.
      Eigen::Vector3f along;
      Eigen::Vector3f upward;
    };

    /// In the order of the knots.
    void set(std::size_t knot, const Pose& transform, const Pose& sensor);

    [[gnu::always_inline]] Placed operator()(const Point& stored, const BeamCorrections& beams) const {
      const int knot = static_cast<int>(stored.phase());
      const Columns at = starts_[knot] + (stored.phase() - static_cast<float>(knot)) * changes_[knot];
      const Eigen::Vector3f& p = stored.position;
      Eigen::Vector4f point = at.col(0) * p.x() + at.col(1) * p.y() + at.col(2) * p.z() + at.col(3);
      const Eigen::Vector4f ray = point - at.col(4);
      const float range_m = std::sqrt(ray.squaredNorm() + std::numeric_limits<float>::min());
      const Eigen::Vector4f along = ray * (1 / range_m);
      const Eigen::Vector4f upward = range_m * at.col(5) - ray.dot(at.col(5)) * along;
      point += beams(0, stored.beam) * along + beams(1, stored.beam) * upward;
      return {point.head<3>(), along.head<3>(), upward.head<3>()};
    }

   private:
    /// The transform's four, then the sensor's position and its z. The last row is zero.
    using Columns = Eigen::Matrix<float, 4, 6>;
    std::array<Columns, kPieces + 1> starts_;
    std::array<Columns, kPieces + 1> changes_;
  };

  /// Takes every scan of the path, once it is the path's last. `estimate` may have been revised since the frame.
  void add(const Path& path, const Frame& frame, const Estimate& estimate, bool after_break, bool with_points);

  /// From the pose at each scan's stamp.
  Knots knots_at(const std::vector<Pose>& T_map_lidar) const;
  /// The pose at each scan's stamp.
  std::vector<Pose> ends(const Knots& knots) const;
  /// For each scan, the one pose that best places its points as the odometry deskewed them.
  std::vector<Pose> bodies(const Knots& knots) const;
  /// Moves each scan's knots as one, so that it ends at the given pose.
  void move(Knots& knots, const std::vector<Pose>& T_map_lidar) const;

  /// The knots, and the odometry's motion from each to the next.
  PoseGraph graph(Knots knots) const;
  const std::vector<Chain>& chains() const { return chains_; }
  std::size_t size() const { return sweeps_.size(); }
  std::size_t first_knot(std::size_t scan) const { return sweeps_[scan].first_knot; }
  std::size_t last_knot(std::size_t scan) const { return sweeps_[scan].last_knot(); }

  std::vector<Point> points(std::size_t scan) const { return spool_.get<Point>(sweeps_[scan].points); }
  /// Takes them into the knots' frame, less `origin`, so that floats serve however long the run.
  Placement placement(std::size_t scan, const Knots& knots, const Eigen::Vector3d& origin) const;

 private:
  struct Sweep {
    /// It is the last sweep's end if there is no pause between them.
    std::size_t first_knot = 0;
    /// As the points were deskewed. The last is the identity, and a rigid scan has no other.
    std::vector<Pose> T_end_knot;
    Spool::Ticket points;

    std::size_t last_knot() const { return first_knot + T_end_knot.size() - 1; }
  };

  /// The knots that it does not share with the one before start here.
  std::size_t first_own_knot(std::size_t scan) const { return scan == 0 ? 0 : sweeps_[scan - 1].last_knot() + 1; }

  Spool spool_;
  std::vector<Sweep> sweeps_;
  std::vector<Chain> chains_;
  std::vector<PoseGraph::Edge> edges_;
};

}  // namespace tharsis::mapping
