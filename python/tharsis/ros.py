"""From ROS's messages to what the odometry takes. They may be rclpy's or those of `rosbags`: this imports neither."""

from ._frames import Frames, imu_readings, pose_of, wheel_readings

__all__ = ["Frames", "imu_readings", "pose_of", "wheel_readings"]
