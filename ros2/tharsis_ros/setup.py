from setuptools import setup

setup(
    name="tharsis_ros",
    version="0.1.0",
    license="MIT",
    packages=["tharsis_ros"],
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/tharsis_ros"]),
        ("share/tharsis_ros", ["package.xml"]),
        ("share/tharsis_ros/launch", ["launch/odometry_launch.py"]),
        ("share/tharsis_ros/rviz", ["rviz/tharsis.rviz"]),
    ],
    entry_points={"console_scripts": ["odometry = tharsis_ros.node:main"]},
)
