# What version 0.1.0 offers. Later versions may add to it, and must keep all of it.
flags:
  run: [--out, --threads, --preset, --config, --set, --no-imu, -t, --topic, --base-frame, --loops, --gnss, --cloud,
        --map, --localize, --initial-pose, -j, --jump, -n, --n-scans]
  info: [--preset, --config, --set, --no-imu, -t, --topic, --base-frame]
  eval: [-h, --help]
  config: [--preset, --config, --set, --no-imu]
  demo: [--out, --threads, --loops, --gnss, --cloud, --map, --localize, --initial-pose, --preset, --config, --set,
         --no-imu]

files: [config.yaml, loops.csv, report.html, scans.csv, summary.json, track.geojson, trajectory.tum,
        trajectory_kitti.txt, trajectory_optimized.tum]

# New columns go at the end.
columns:
  loops.csv: [from, to, x, y, z, qx, qy, qz, qw]
  scans.csv: [time, status, points, surfels, matches, keyframe, kappa, ms, vx, vy, vz, wx, wy, wz,
              cov_x_x, cov_x_y, cov_x_z, cov_x_rx, cov_x_ry, cov_x_rz, cov_y_y, cov_y_z, cov_y_rx, cov_y_ry, cov_y_rz,
              cov_z_z, cov_z_rx, cov_z_ry, cov_z_rz, cov_rx_rx, cov_rx_ry, cov_rx_rz, cov_ry_ry, cov_ry_rz, cov_rz_rz,
              locked]

# With the type that Python reads.
summary:
  version: int
  tharsis: str
  input: str
  scans: int
  skipped_scans: int
  status: {ok: int, degenerate: int, predicted: int, lost: int, searching: int}
  interrupted: bool
  imu: bool
  point_times: str
  length_m: float
  ms_per_scan: {mean: float, p99: float, max: float}
  ms_per_stage: {thin: float, bin: float, associate: float, solve: float, map: float}
  wall_s: float
  peak_memory_mb: float
  simd: str
  threads: int
  warnings: list
  R_level_odom: list
  errors: &errors
    {poses: int, length_m: float, ate_m: float, ate_max_m: float, ate_deg: float, rpe_m: float, rpe_deg: float,
     kitti_percent: NoneType, kitti_deg_per_100m: NoneType}
  mapping:
    loops: int
    fixes_used: int
    fixes_rejected: int
    origin: {latitude_deg: float, longitude_deg: float, height_m: float}
    T_enu_map: list
    errors: *errors
    cloud_points: int

ros:
  subscribes:
    /points: sensor_msgs/msg/PointCloud2
    /imu: sensor_msgs/msg/Imu
    /tf_static: tf2_msgs/msg/TFMessage
    /initialpose: geometry_msgs/msg/PoseWithCovarianceStamped
  publishes:
    /tharsis/odom: nav_msgs/msg/Odometry
    /tharsis/local_map: sensor_msgs/msg/PointCloud2
    /tharsis/localization: nav_msgs/msg/Odometry
    /tharsis/map: sensor_msgs/msg/PointCloud2
    /tf: tf2_msgs/msg/TFMessage
    /diagnostics: diagnostic_msgs/msg/DiagnosticArray
  # With their defaults. The odometry's options in config-default.yaml are parameters too.
  parameters: {preset: default, config: "", odom_frame: odom, base_frame: "", publish_tf: true, queue: 5, imu_wait: 0.2,
               threads: 1, map_frame: map}
  diagnostics: [ms, matches, kappa, imu, scans, dropped]
