# Options for `tharsis run --config`.
version: 1

scan:
  # Nearer points are dropped. Takes 0.01 to 100 m.
  min_range: 0.5
  # Farther points are dropped. Takes 1 to 10000 m.
  max_range: 250
  # About this many points of a scan are used, far ones first; 0 uses all. Takes a whole number from 0 to 10000000 points.
  budget: 5000

surfels:
  # Merge a scan's surfels where the coarser one is as flat. Takes true or false.
  adaptive: false
  # Planes pull only along their normal, and cells of one scan line give way to coarser ones. Takes true or false.
  planes_slide: true
  # A scan's surfel is valid from this count. Takes a whole number from 1 to 1000 points.
  min_scan_points: 1
  # A map's surfel is valid from this count. Takes a whole number from 3 to 1000 points.
  min_map_points: 5

map:
  # Shape and storage of the cells. Takes lattice, grid or block_grid.
  storage: block_grid
  # Cell size of the coarsest level. Takes 0.25 to 64 m.
  coarsest_cell: 4
  # Each finer level has half the side and half the cell size. Takes a whole number from 1 to 7.
  levels: 5
  # Side of each level's cube, in its cells. Takes a whole number from 16 to 240.
  cells_per_side: 176
  # Past this count the oldest keyframe is removed; 0 keeps a cell until it is long out of sight. Takes a whole number from 0 to 10000.
  keyframes: 0
  # Travel between keyframes; 0 follows the ranges and the turning. Takes 0 to 100 m.
  keyframe_distance: 0

spline:
  # Control points per segment. Takes a whole number from 2 to 4.
  order: 3
  # Scans registered together; 0 is one scan, or the larger of 3 and the order on a single segment. Takes a whole number from 0 to 6 scans.
  window: 0
  # Time between knots; 0 spans the window with one segment and takes each scan as rigid. Takes 0 to 0.5 s.
  knot_interval: 0.05
  # How far a single segment reaches past the newest scan. Takes 0 to 1 s.
  prediction: 0

registration:
  # Weigh all neighbouring surfels by the published likelihood, instead of one by a robust kernel. Takes true or false.
  mixture: false
  # Search for the speed at the start and for the pose after a loss of track, and notice deskewed clouds. Takes true or false.
  search: true
  # Most rounds of expectation-maximisation per scan. Takes a whole number from 1 to 100.
  iterations: 10

imu:
  # Ignore the IMU, only take its rotation out of each scan, or couple it in the solver. Takes off, rotation or tight.
  mode: tight
  # Least noise density of the gyro; more is assumed when the fit shows it. Takes 1e-06 to 1 rad/s/sqrt(Hz).
  gyro_noise: 3e-04
  # The same for the accelerometer. Takes 1e-05 to 10 m/s^2/sqrt(Hz).
  accel_noise: 0.004

input:
  # The bag's cloud topic; empty takes the only one. Takes any text.
  topic: ""
  # The bag's IMU topic; empty takes the only one, or the LiDAR's own. Takes any text.
  imu_topic: ""
  # The bag's NavSatFix topic; empty takes the only one. Takes any text.
  gnss_topic: ""
  # Give poses for this frame; empty gives the LiDAR's. Takes any text.
  base_frame: ""
  # A calibration.yaml that wins over the recording's tf or files. Takes any text.
  calibration: ""
  # Pass over this many scans first. Takes a whole number from 0 to 2000000000 scans.
  skip_scans: 0
  # Point times from the cloud's field, none at all, or from the azimuth of a sensor that turns like KITTI's. Takes auto, none or azimuth.
  point_times: auto
  # Unit of the point times; auto takes it from their span. Takes auto, s, ms, us or ns.
  time_unit: auto
  # Whether point times count from the stamp; auto takes it from their distance to the stamp. Takes auto, relative or absolute.
  time_base: auto
  # The run ends after this many scans; 0 takes all. Takes a whole number from 0 to 2147483647 scans.
  max_scans: 0

mapping:
  # Close loops, and write trajectory_optimized.tum. Takes true or false.
  loops: false
  # Use the recording's GNSS fixes, and write the track on the Earth. Takes true or false.
  gnss: false
  # The cloud keeps one point per such cube. Takes 0.005 to 100 m.
  cloud_voxel: 0.1
  # The cloud keeps points on things that moved. Takes true or false.
  cloud_keeps_moving: false
  # A .tmap file to localise in; empty for none. Takes any text.
  localize: ""
  # The first scan's rough pose in that map, as x,y,z,yaw in degrees or x,y,z,qx,qy,qz,qw; empty searches. Takes any text.
  initial_pose: ""
